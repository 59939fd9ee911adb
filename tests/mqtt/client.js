// MQTT.js, as MQTT Explorer and Node-RED use it: node client.js URL VERSION
const client = require("mqtt").connect(process.argv[2], {
  protocolVersion: Number(process.argv[3]),
  reconnectPeriod: 0,
  properties: { topicAliasMaximum: 10, sessionExpiryInterval: 60 },
});
const properties = { contentType: "application/json", userProperties: { from: "node" } };
const root = "backlit/demo";

client.on("connect", () =>
  client.subscribe(["#", "$SYS/#"], { qos: 1 }, (error, granted) => {
    console.log(JSON.stringify({ topic: "granted", qos: granted.map((each) => each.qos) }));
    for (const chip of ["sc656", "ktd3156", "sc656"]) {
      client.publish(`${root}/${chip}/command`, '{"set": {"vin_v": 4}}', { qos: 1, properties });
    }
  }),
);
let answers = 0;
client.on("message", (topic, payload) => {
  if (!topic.endsWith("/event")) return;
  const event = JSON.parse(payload);
  console.log(JSON.stringify({ topic, ...event }));
  if (event.kind === "command" && ++answers === 3) client.unsubscribe(["#", "x"], () => client.end());
});

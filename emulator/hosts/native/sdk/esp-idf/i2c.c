#include "driver/i2c.h"

#define REQUIRE(ok, code, text) ESP_RETURN_ON_FALSE(ok, code, "i2c", text)
#define ARGUMENT(ok) REQUIRE(ok, ESP_ERR_INVALID_ARG, "invalid argument: " #ok)
#define IS_PORT(port) ((unsigned)(port) < I2C_NUM_MAX)

static bool is_nack(backlit_i2c_status_t status)
{
    return status == BACKLIT_I2C_NACK || status == BACKLIT_I2C_NACK_DATA;
}

/* The new driver. */

static struct i2c_master_bus_t {
    bool in_use;
    unsigned devices;
} buses[I2C_NUM_MAX];

struct i2c_master_dev_t {
    struct i2c_master_bus_t *bus;
    i2c_device_config_t config;
};

esp_err_t i2c_new_master_bus(const i2c_master_bus_config_t *config, i2c_master_bus_handle_t *bus)
{
    backlit_call();
    ARGUMENT(config && bus && config->i2c_port >= -1 && config->i2c_port < I2C_NUM_MAX);
    ARGUMENT(GPIO_IS_VALID_GPIO(config->sda_io_num) && GPIO_IS_VALID_GPIO(config->scl_io_num));
    bool is_any = config->i2c_port == -1;
    int port = is_any ? buses[0].in_use : config->i2c_port;

    REQUIRE(!buses[port].in_use, is_any ? ESP_ERR_NOT_FOUND : ESP_ERR_INVALID_STATE,
            "the bus is in use");
    buses[port].in_use = true;
    *bus = &buses[port];
    return ESP_OK;
}

esp_err_t i2c_master_get_bus_handle(i2c_port_num_t port, i2c_master_bus_handle_t *bus)
{
    ARGUMENT(IS_PORT(port));
    REQUIRE(buses[port].in_use, ESP_ERR_INVALID_STATE, "this port has not been initialized");
    *bus = &buses[port];
    return ESP_OK;
}

esp_err_t i2c_del_master_bus(i2c_master_bus_handle_t bus)
{
    ARGUMENT(bus);
    REQUIRE(!bus->devices, ESP_ERR_INVALID_STATE, "the bus still has devices");
    bus->in_use = false;
    return ESP_OK;
}

/* Each transfer has ended when its call returns, so there is nothing to reset or to wait for. */
esp_err_t i2c_master_bus_reset(i2c_master_bus_handle_t bus)
{
    backlit_call();
    ARGUMENT(bus);
    return ESP_OK;
}

esp_err_t i2c_master_bus_wait_all_done(i2c_master_bus_handle_t bus, int ms)
{
    return i2c_master_bus_reset(bus);
}

esp_err_t i2c_master_bus_add_device(i2c_master_bus_handle_t bus, const i2c_device_config_t *config,
                                    i2c_master_dev_handle_t *device)
{
    backlit_call();
    ARGUMENT(bus && config && device && config->scl_speed_hz);
    if (config->dev_addr_length != I2C_ADDR_BIT_LEN_7)
        backlit_unsupported("I2C addresses of 10 bits are not covered");
    *device = malloc(sizeof **device);
    **device = (struct i2c_master_dev_t){bus, *config};
    bus->devices++;
    return ESP_OK;
}

esp_err_t i2c_master_bus_rm_device(i2c_master_dev_handle_t device)
{
    ARGUMENT(device);
    device->bus->devices--;
    free(device);
    return ESP_OK;
}

static uint64_t timeout_ns(int ms) { return ms > 0 ? ms * BACKLIT_MS : 0; }

esp_err_t i2c_master_probe(i2c_master_bus_handle_t bus, uint16_t address, int timeout_ms)
{
    ARGUMENT(bus);
    backlit_i2c_t port = {bus - buses, 100000, timeout_ns(timeout_ms)};
    backlit_i2c_status_t status = backlit_i2c(port, address, 0, NULL, 0);

    return !status ? ESP_OK : is_nack(status) ? ESP_ERR_NOT_FOUND : ESP_ERR_TIMEOUT;
}

/* The driver has one code for every transfer that does not finish, whatever the cause. */
static esp_err_t transfer(i2c_master_dev_handle_t device, const uint8_t *out, size_t out_size,
                          uint8_t *in, size_t in_size, int timeout_ms)
{
    i2c_device_config_t *config = &device->config;
    uint64_t wait_ns =
        config->scl_wait_us ? config->scl_wait_us * BACKLIT_US : timeout_ns(timeout_ms);
    backlit_i2c_t port = {device->bus - buses, config->scl_speed_hz, wait_ns};
    backlit_i2c_status_t status =
        backlit_i2c_write_read(port, config->device_address, out, out_size, in, in_size);

    if (!status || (is_nack(status) && config->flags.disable_ack_check))
        return ESP_OK;
    ESP_LOGE("i2c.master", "I2C transaction failed");
    return ESP_IDF_VERSION_MAJOR >= 6 ? ESP_ERR_INVALID_RESPONSE : ESP_ERR_INVALID_STATE;
}

esp_err_t i2c_master_transmit(i2c_master_dev_handle_t device, const uint8_t *out, size_t size,
                              int ms)
{
    ARGUMENT(device && out && size);
    return transfer(device, out, size, NULL, 0, ms);
}

esp_err_t i2c_master_receive(i2c_master_dev_handle_t device, uint8_t *in, size_t size, int ms)
{
    ARGUMENT(device && in && size);
    return transfer(device, NULL, 0, in, size, ms);
}

esp_err_t i2c_master_transmit_receive(i2c_master_dev_handle_t device, const uint8_t *out,
                                      size_t out_size, uint8_t *in, size_t in_size, int ms)
{
    ARGUMENT(device && out && out_size && in && in_size);
    return transfer(device, out, out_size, in, in_size, ms);
}

esp_err_t i2c_master_multi_buffer_transmit(i2c_master_dev_handle_t device,
                                           i2c_master_transmit_multi_buffer_info_t *buffers,
                                           size_t count, int ms)
{
    uint8_t *all = NULL;
    size_t size = 0;

    ARGUMENT(device && buffers);
    for (size_t n = 0; n < count; size += buffers[n++].buffer_size)
        if (buffers[n].buffer_size) {
            all = realloc(all, size + buffers[n].buffer_size);
            memcpy(all + size, buffers[n].write_buffer, buffers[n].buffer_size);
        }
    esp_err_t error = transfer(device, all, size, NULL, 0, ms);

    free(all);
    return error;
}

/* The legacy driver. Under --call, start-up code that was not given may have installed it. */

static struct { uint32_t hz; int timeout_cycles; bool installed; } ports[I2C_NUM_MAX];

struct link {
    size_t count;
    struct command {
        enum { START, WRITE, READ, STOP } kind;
        const uint8_t *data; /* NULL for a write of `byte` */
        size_t size;
        uint8_t byte;
        bool checks_ack;
    } *commands;
};

esp_err_t i2c_param_config(i2c_port_t port, const i2c_config_t *config)
{
    backlit_call();
    ARGUMENT(IS_PORT(port) && config);
    if (config->mode != I2C_MODE_MASTER)
        backlit_unsupported("I2C_MODE_SLAVE is not covered");
    ARGUMENT(config->master.clk_speed);
    ports[port].hz = config->master.clk_speed;
    return ESP_OK;
}

esp_err_t i2c_driver_install(i2c_port_t port, i2c_mode_t mode, size_t rx_size, size_t tx_size,
                             int flags)
{
    ARGUMENT(IS_PORT(port));
    REQUIRE(!ports[port].installed, ESP_FAIL, "i2c driver install error");
    ports[port].installed = true;
    return ESP_OK;
}

esp_err_t i2c_driver_delete(i2c_port_t port)
{
    ARGUMENT(IS_PORT(port));
    REQUIRE(ports[port].installed, ESP_FAIL, "i2c driver install error");
    ports[port].installed = false;
    return ESP_OK;
}

/* As on the first ESP32, in cycles of 80 MHz. Later chips take a power of two, up to 31. */
esp_err_t i2c_set_timeout(i2c_port_t port, int cycles)
{
    ARGUMENT(IS_PORT(port) && cycles > 0 && cycles <= I2C_TIME_OUT_REG_V);
    ports[port].timeout_cycles = cycles;
    return ESP_OK;
}

esp_err_t i2c_get_timeout(i2c_port_t port, int *cycles)
{
    ARGUMENT(IS_PORT(port) && cycles);
    *cycles = ports[port].timeout_cycles;
    return ESP_OK;
}

static esp_err_t open_port(i2c_port_t port, TickType_t ticks, backlit_i2c_t *bus)
{
    ARGUMENT(IS_PORT(port));
    REQUIRE(ports[port].installed || backlit_runs_statements(), ESP_ERR_INVALID_STATE,
            "i2c driver not installed");
    *bus = (backlit_i2c_t){port, ports[port].hz, ticks * (BACKLIT_S / configTICK_RATE_HZ)};
    int cycles = ports[port].timeout_cycles;
    uint64_t stretch_ns = (cycles > 31 ? cycles : 1ULL << cycles) * 25 / 2;

    if (cycles && stretch_ns < bus->timeout_ns)
        bus->timeout_ns = stretch_ns;
    return ESP_OK;
}

static esp_err_t legacy_error(backlit_i2c_status_t status)
{
    return !status ? ESP_OK : is_nack(status) ? ESP_FAIL : ESP_ERR_TIMEOUT;
}

esp_err_t i2c_master_write_read_device(i2c_port_t port, uint8_t address, const uint8_t *out,
                                       size_t out_size, uint8_t *in, size_t in_size,
                                       TickType_t ticks)
{
    backlit_i2c_t bus;

    return open_port(port, ticks, &bus)
        ?: legacy_error(backlit_i2c_write_read(bus, address, out, out_size, in, in_size));
}

esp_err_t i2c_master_write_to_device(i2c_port_t port, uint8_t address, const uint8_t *out,
                                     size_t size, TickType_t ticks)
{
    ARGUMENT(out);
    return i2c_master_write_read_device(port, address, out, size, NULL, 0, ticks);
}

esp_err_t i2c_master_read_from_device(i2c_port_t port, uint8_t address, uint8_t *in, size_t size,
                                      TickType_t ticks)
{
    ARGUMENT(in && size);
    return i2c_master_write_read_device(port, address, NULL, 0, in, size, ticks);
}

i2c_cmd_handle_t i2c_cmd_link_create(void) { return calloc(1, sizeof(struct link)); }

void i2c_cmd_link_delete(i2c_cmd_handle_t link)
{
    if (link)
        free(((struct link *)link)->commands);
    free(link);
}

static esp_err_t add(struct link *link, struct command command)
{
    ARGUMENT(link);
    link->commands = realloc(link->commands, (link->count + 1) * sizeof command);
    link->commands[link->count++] = command;
    return ESP_OK;
}

esp_err_t i2c_master_start(i2c_cmd_handle_t link) { return add(link, (struct command){START}); }
esp_err_t i2c_master_stop(i2c_cmd_handle_t link) { return add(link, (struct command){STOP}); }

esp_err_t i2c_master_write_byte(i2c_cmd_handle_t link, uint8_t byte, bool checks_ack)
{
    return add(link, (struct command){WRITE, NULL, 1, byte, checks_ack});
}

/* As in the real driver, more than one byte is read from the buffer only as the link is run. */
esp_err_t i2c_master_write(i2c_cmd_handle_t link, const uint8_t *out, size_t size, bool checks_ack)
{
    ARGUMENT(out);
    if (size == 1)
        return i2c_master_write_byte(link, *out, checks_ack);
    return size ? add(link, (struct command){WRITE, out, size, 0, checks_ack}) : ESP_OK;
}

esp_err_t i2c_master_read(i2c_cmd_handle_t link, uint8_t *in, size_t size, i2c_ack_type_t ack)
{
    ARGUMENT(in && size);
    return add(link, (struct command){READ, in, size});
}

esp_err_t i2c_master_read_byte(i2c_cmd_handle_t link, uint8_t *in, i2c_ack_type_t ack)
{
    return i2c_master_read(link, in, 1, ack);
}

esp_err_t i2c_master_cmd_begin(i2c_port_t port, i2c_cmd_handle_t handle, TickType_t ticks)
{
    struct link *link = handle;
    backlit_i2c_t bus;
    esp_err_t error = open_port(port, ticks, &bus);
    bool starts = false;

    ARGUMENT(link);
    for (size_t n = 0; n < link->count && !error; n++) {
        struct command *each = &link->commands[n];
        const uint8_t *data = each->data ? each->data : &each->byte;
        unsigned flags = BACKLIT_I2C_NO_START | (each->kind == STOP ? 0 : BACKLIT_I2C_NO_STOP);
        backlit_i2c_status_t status;

        if (each->kind == START)
            status = BACKLIT_I2C_OK;
        else if (starts && each->kind == WRITE) /* its first byte is the address and the R/W bit */
            status = backlit_i2c(bus, *data >> 1, BACKLIT_I2C_NO_STOP | (*data & 1), data + 1,
                                 *data & 1 ? 0 : each->size - 1);
        else
            status = backlit_i2c(bus, 0, flags | (each->kind == READ), data, each->size);
        starts = each->kind == START;
        error = is_nack(status) && !each->checks_ack ? ESP_OK : legacy_error(status);
    }
    return error;
}

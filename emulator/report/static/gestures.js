// Mouse, touch and keyboard on the scope's screen.

const CLICK_PX = 4;
const WHEEL_LINE_PX = 30;

/** Unless `takesWheel`, the wheel scrolls the document, and zooms only with Ctrl. */
export function listen(screen, scope, takesWheel) {
  const { view } = scope;
  const pointers = new Map();
  let movedPx = 0;
  const shareOf = (clientX) => scope.shareAt(clientX - screen.getBoundingClientRect().left);

  screen.onpointerdown = (event) => {
    if (event.button || event.target === screen) return; // the latter is on its scroll bar
    pointers.set(event.pointerId, event.clientX);
    screen.setPointerCapture(event.pointerId);
    movedPx = 0;
  };
  screen.onpointermove = ({ pointerId, pointerType, clientX }) => {
    const fromX = pointers.get(pointerId);
    if (fromX !== undefined) {
      const [, otherX] = [...pointers].find(([id]) => id !== pointerId) ?? [];
      movedPx += Math.abs(clientX - fromX);
      pointers.set(pointerId, clientX);
      if (otherX !== undefined) {
        const apart = (x) => Math.max(Math.abs(x - otherX), 20);
        view.zoom(apart(fromX) / apart(clientX), shareOf(otherX));
      } else if (movedPx > 2 * CLICK_PX) view.pan(shareOf(fromX) - shareOf(clientX));
    }
    scope.point(pointerType === "touch" ? null : shareOf(clientX));
  };
  screen.onpointerup = ({ pointerId, clientX, clientY }) => {
    if (pointers.delete(pointerId) && movedPx < CLICK_PX) scope.choose(shareOf(clientX), clientY);
  };
  screen.onpointercancel = ({ pointerId }) => pointers.delete(pointerId);
  screen.onpointerleave = () => scope.point(null);

  screen.addEventListener(
    "wheel",
    (event) => {
      const share = shareOf(event.clientX);
      if (share < 0) return; // over the labels, the wheel scrolls the lanes
      if (!takesWheel && !event.ctrlKey) return;
      event.preventDefault();
      const [dx, dy] = [event.deltaX, event.deltaY].map(
        (delta) => delta * (event.deltaMode ? WHEEL_LINE_PX : 1),
      );
      if (Math.abs(dx) > Math.abs(dy)) view.pan(dx / screen.clientWidth);
      else view.zoom(Math.exp(dy * (event.ctrlKey ? 0.01 : 0.003)), share);
      scope.redraw();
    },
    { passive: false },
  );

  const keys = new Map([
    ["ArrowLeft", () => view.pan(-0.1)],
    ["ArrowRight", () => view.pan(0.1)],
    ["+", () => view.step(false)],
    ["=", () => view.step(false)],
    ["-", () => view.step(true)],
    [" ", () => scope.togglePause()],
    ["f", () => scope.fit()],
    ["Escape", () => scope.run()],
  ]);
  screen.onkeydown = (event) => {
    const action = keys.get(event.key.length === 1 ? event.key.toLowerCase() : event.key);
    if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    action();
    scope.redraw();
  };
}

// Pan, zoom, drag and select in a picture, by pointer and by keyboard.

export const KEYS_HELP =
  "Drag to move, and scroll to zoom. Keys: arrows move, + and − zoom, 0 fits, N and P go from node to node.";
const PAN_STEP = 60;

export function zoom(picture, factor, left = picture.box.clientWidth / 2, top = picture.box.clientHeight / 2) {
  const { view } = picture;
  const allowed = Math.min(Math.max(factor * view.scale, 0.01), 50) / view.scale;
  picture.view = {
    scale: view.scale * allowed,
    x: left - (left - view.x) * allowed,
    y: top - (top - view.y) * allowed,
  };
  drawSoon(picture);
}

function pan(picture, right, down) {
  picture.view = { ...picture.view, x: picture.view.x + right, y: picture.view.y + down };
  picture.preview();
}

function drawSoon(picture) {
  picture.preview();
  clearTimeout(picture.pendingDraw);
  picture.pendingDraw = setTimeout(() => picture.draw(), 150);
}

function followPointers(picture, choose) {
  const { box } = picture;
  const pointers = new Map();
  let [held, travelled] = [null, 0];
  const apart = () => {
    const [first, second] = pointers.values();
    return Math.hypot(first.x - second.x, first.y - second.y);
  };
  box.addEventListener("pointerdown", (event) => {
    if (event.button) return;
    pointers.set(event.pointerId, { x: event.clientX, y: event.clientY });
    [held, travelled] = [event.target.node ?? null, 0];
    box.setPointerCapture(event.pointerId);
  });
  box.addEventListener("pointermove", (event) => {
    const last = pointers.get(event.pointerId);
    if (!last) return;
    const [right, down, before] = [event.clientX - last.x, event.clientY - last.y, pointers.size > 1 && apart()];
    pointers.set(event.pointerId, { x: event.clientX, y: event.clientY });
    travelled += Math.abs(right) + Math.abs(down);
    if (before) return zoom(picture, apart() / before);
    if (!held) return pan(picture, right, down);
    held.x += right / picture.view.scale / picture.stretch;
    held.y += down / picture.view.scale;
    picture.draw([held], held.edges);
  });
  const release = (event) => {
    if (!pointers.delete(event.pointerId)) return;
    if (travelled < 5) choose(held);
    else picture.draw();
  };
  box.addEventListener("pointerup", release);
  box.addEventListener("pointercancel", release);
  const onWheel = (event) => {
    event.preventDefault();
    const { left, top } = box.getBoundingClientRect();
    zoom(
      picture,
      Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)),
      event.clientX - left,
      event.clientY - top,
    );
  };
  box.addEventListener("wheel", onWheel, { passive: false });
}

function followKeys(picture, choose, open) {
  const step = (by) => {
    const nodes = [...picture.nodes.values()];
    const node = nodes.at((picture.selected ? nodes.indexOf(picture.selected) + by : Math.min(by, 0)) % nodes.length);
    const { clientWidth: width, clientHeight: height } = picture.box;
    if (node && !(node.left > 0 && node.left < width && node.top > 0 && node.top < height))
      pan(picture, width / 2 - node.left, height / 2 - node.top);
    choose(node);
  };
  const move = (right, down) => () => {
    pan(picture, right * PAN_STEP, down * PAN_STEP);
    drawSoon(picture);
  };
  const actions = {
    ArrowLeft: move(1, 0),
    ArrowRight: move(-1, 0),
    ArrowUp: move(0, 1),
    ArrowDown: move(0, -1),
    "+": () => zoom(picture, 1.3),
    "=": () => zoom(picture, 1.3),
    "-": () => zoom(picture, 1 / 1.3),
    0: () => picture.fit(),
    n: () => step(1),
    p: () => step(-1),
    Enter: open,
    Escape: () => choose(null),
  };
  picture.box.addEventListener("keydown", (event) => {
    const action = actions[event.key.length === 1 ? event.key.toLowerCase() : event.key];
    if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    action();
  });
}

// `choose` gets a node or null. `open` is for the chosen one.
export function followGestures(picture, choose, open) {
  followPointers(picture, choose);
  followKeys(picture, choose, open);
  picture.box.addEventListener("dblclick", open);
}

// The diagram editor. widgets/outbox.js starts it, and carries its edits to Python.

const SVG = "http://www.w3.org/2000/svg";

function add(parent, tag, attributes = {}, text = "") {
  const element = parent.appendChild(document.createElementNS(SVG, tag));
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return element;
}

const NARROW = 600;

// On a narrow screen the board stands on end, so that the text keeps its size: what lies left to right is drawn
// from the top down. It grows until the states are clear of each other. Places are stored as on the wide board.
function upright(data, earlier) {
  const box = [124, 52];
  const [edge, first] = [box[0] / 2 + 14, data.box[1] / 2 + 4];
  const gaps = data.states.flatMap((a, i) => data.states.slice(0, i).map((b) => [Math.abs(a.y - b.y), Math.abs(a.x - b.x)]));
  const abreast = gaps.filter(([across, down]) => down < 40 && across >= data.box[1]);
  // Only a change in the number of states rescales it, so that a state stays where it is dropped.
  const kept = earlier?.states.length === data.states.length ? earlier : {};
  const wide = kept.wide ?? Math.max((364 - 2 * edge) / (data.height - 2 * first), ...abreast.map(([across]) => (box[0] + 40) / across));
  const stacked = gaps.filter(([across, down]) => down >= 40 && across * wide < box[0] + 15);
  const tall = kept.tall ?? Math.min(Math.max(0.64, ...stacked.map(([, down]) => (box[1] + 40) / down)), 1.1);
  return {
    ...data, box, wide, tall, isUpright: true, width: 2 * edge + wide * (data.height - 2 * first), height: tall * data.width,
    states: data.states.map((state) => ({ ...state, x: edge + wide * (state.y - first), y: tall * state.x })),
    stored: ({ x, y }) => ({ x: y / tall, y: first + (x - edge) / wide }),
  };
}

function inside({ x, y }, { width, height, box }) {
  const clamp = (value, margin, size) => Math.round(Math.min(Math.max(value, margin), size - margin));
  return { x: clamp(x, box[0] / 2 + 10, width), y: clamp(y, box[1] / 2 + 4, height) };
}

class Editor {
  constructor(root, send) {
    this.root = root;
    this.send = send;
    this.svg = root.querySelector("svg");
    this.input = root.querySelector("input");
    this.selected = this.drag = this.typing = this.newPlace = null;
    this.button("add").onclick = () => this.addState(this.freePlace());
    this.button("rename").onclick = () => this.startNaming(this.selected.state);
    this.button("number").onclick = () => this.startNumber(this.selected);
    this.button("delete").onclick = () => this.deleteSelected();
    this.svg.onpointerdown = (event) => this.press(event);
    this.svg.onpointermove = (event) => this.pull(event);
    this.svg.onpointerup = (event) => this.release(event);
    this.svg.onpointercancel = () => (this.drag = null);
    // A finger drags a state, and anywhere else scrolls the page.
    this.svg.addEventListener("touchstart", (event) => event.target.closest(".state") && event.preventDefault(), { passive: false });
    new ResizeObserver(() => this.board && this.isNarrow() !== Boolean(this.data.isUpright) && this.layOut()).observe(root);
    this.svg.ondblclick = (event) => {
      const point = this.point(event);
      const state = this.stateAt(point);
      if (state) this.startNaming(state.name);
      else if (!this.selected) this.addState(this.stored(point));
      else this.startNumber(this.selected);
    };
    this.svg.onkeydown = (event) => this.key(event);
    this.input.onblur = () => this.finishTyping(true);
    this.input.onkeydown = (event) => {
      event.stopPropagation();
      if (event.key === "Enter" || event.key === "Escape") this.finishTyping(event.key === "Enter");
    };
  }

  button(name) {
    return this.root.querySelector(`[data-do="${name}"]`);
  }

  update(data) {
    this.board = data;
    this.button("number").hidden = !data.isTyped;
    this.layOut();
    const added = this.newPlace && data.states.findLast(({ x, y }) => x === this.newPlace.x && y === this.newPlace.y);
    this.newPlace = null;
    if (added) this.startNaming(added.name);
    if (data.refused && data.refused.number !== this.lastRefused) this.retype(data.refused);
  }

  // What Python refused goes back in its box, to be corrected.
  retype(edit) {
    this.lastRefused = edit.number;
    const arrow = this.data.arrows.find(({ from, to }) => from === edit.from && to === edit.to);
    if (arrow) this.startNumber(arrow);
    else if (this.state(edit.state)) this.startNaming(edit.state);
    if (this.typing) this.typing.value = this.input.value = edit.text ?? edit.name;
  }

  isNarrow() {
    return this.root.clientWidth > 0 && this.root.clientWidth < NARROW;
  }

  layOut() {
    const data = structuredClone(this.board);
    this.data = this.isNarrow() ? upright(data, this.data) : data;
    if (this.selected?.state && !this.state(this.selected.state)) this.selected = null;
    this.svg.parentElement.classList.toggle("upright", this.isNarrow());
    this.svg.setAttribute("viewBox", `0 0 ${this.data.width} ${this.data.height}`);
    this.draw();
  }

  state(name) {
    return this.data.states.find((state) => state.name === name);
  }

  point(event) {
    const { x, y } = new DOMPoint(event.clientX, event.clientY).matrixTransform(this.svg.getScreenCTM().inverse());
    return { x, y };
  }

  stored(point) {
    return inside(this.data.stored?.(point) ?? point, this.board);
  }

  stateAt({ x, y }) {
    const [width, height] = this.data.box;
    return this.data.states.findLast((s) => Math.abs(s.x - x) <= width / 2 + 9 && Math.abs(s.y - y) <= height / 2);
  }

  freePlace() {
    const { width, height, states } = this.board;
    const spots = [[0.2, 0.2], [0.8, 0.2], [0.5, 0.8], [0.5, 0.2], [0.12, 0.8], [0.88, 0.8], [0.3, 0.5], [0.7, 0.5], [0.7, 0.9], [0.3, 0.9]];
    const places = spots.map(([x, y]) => ({ x: x * width, y: y * height }));
    const clear = (place) => states.every((s) => Math.abs(s.x - place.x) > 170 || Math.abs(s.y - place.y) > 70);
    const free = places.filter(clear);
    if (this.data.isUpright) {
      const area = (board) => board.width * board.height;
      const grown = (place) => area(upright({ ...this.board, states: [...states, place] }));
      free.sort((a, b) => grown(a) - grown(b));
    }
    return inside(free[0] ?? { x: width / 2, y: height / 2 }, this.board);
  }

  draw() {
    const hadFocus = this.svg.contains(this.root.getRootNode().activeElement);
    this.svg.replaceChildren();
    if (!this.data.states.length) {
      const middle = { x: this.data.width / 2, y: this.data.height / 2, class: "empty" };
      add(this.svg, "text", middle, "Add a state, or start from a template.");
    }
    this.labels = [];
    this.data.arrows.forEach((arrow) => this.drawArrow(arrow));
    this.data.states.forEach((state) => this.drawState(state));
    if (this.drag?.tip) {
      const { x, y } = this.state(this.drag.name);
      add(this.svg, "path", { class: "rubber", d: `M${x} ${y}L${this.drag.tip.x} ${this.drag.tip.y}` });
    }
    this.markSelection();
    if (hadFocus) this.svg.querySelector(".selected")?.focus({ preventScroll: true });
  }

  markSelection() {
    for (const group of this.svg.querySelectorAll("g")) {
      const same = this.selected && ["state", "from", "to"].every((key) => group.item[key] === this.selected[key]);
      group.classList.toggle("selected", Boolean(same));
    }
    this.button("rename").disabled = !this.selected?.state;
    this.button("number").disabled = !this.selected?.from;
    this.button("delete").disabled = !this.selected;
  }

  drawState(state) {
    const [width, height] = this.data.box;
    const group = add(this.svg, "g", {
      transform: `translate(${state.x} ${state.y})`, tabindex: 0, role: "button", "aria-label": `State ${state.name}`,
      class: `state ${state.absorbing ? "absorbing" : ""}`,
    });
    group.item = { state: state.name };
    add(group, "title", {}, state.name + (state.absorbing ? " (absorbing: it ends a history)" : ""));
    const shape = { x: -width / 2, y: -height / 2, width, height, rx: 10 };
    add(group, "rect", { ...shape, class: "backing" });
    add(group, "rect", { ...shape, class: "box", fill: state.colour, stroke: state.colour });
    state.lines.forEach((line, row) => add(group, "text", { y: 17 * (row - (state.lines.length - 1) / 2) }, line));
    const dot = { cx: width / 2, cy: height / 2 - 6 };
    add(group, "circle", { ...dot, class: "grip", r: 22 });
    add(group, "circle", { ...dot, class: "handle", r: 9 });
  }

  // Python's bends suit the wide board. On end, an arrow takes the least that keeps it in view.
  path(arrow, from, to) {
    const { width, height, box, states, arrows, isUpright } = this.data;
    const length = Math.hypot(to.x - from.x, to.y - from.y) || 1;
    const [dx, dy] = [(to.x - from.x) / length, (to.y - from.y) / length];
    const side = arrows.some((other) => other.from === arrow.to && other.to === arrow.from) ? 12 : 0;
    const bent = (bend, steps) => Array.from({ length: steps + 1 }, (_, step) => {
      const along = step / steps;
      const across = side + 4 * bend * along * (1 - along);
      return [from.x + dx * along * length + dy * across, from.y + dy * along * length - dx * across];
    });
    if (!isUpright) return bent(arrow.bend, 200);
    const isHidden = ([x, y]) => x < 5 || y < 5 || x > width - 5 || y > height - 5
      || states.some((s) => s !== from && s !== to && Math.abs(x - s.x) < box[0] / 2 + 12 && Math.abs(y - s.y) < box[1] / 2 + 7);
    let best = { hidden: Infinity };
    for (let turn = 0; turn < 21 && best.hidden; turn++) {
      const bend = 20 * Math.ceil(turn / 2) * (turn % 2 ? 1 : -1);
      const hidden = bent(bend, 40).filter(isHidden).length;
      if (hidden < best.hidden) best = { hidden, bend };
    }
    return bent(best.bend, 200);
  }

  drawArrow(arrow) {
    const [from, to, [width, height]] = [this.state(arrow.from), this.state(arrow.to), this.data.box];
    const path = this.path(arrow, from, to);
    const isOutside = ([x, y], state) => Math.abs(x - state.x) > width / 2 + 7 || Math.abs(y - state.y) > height / 2 + 7;
    const free = path.filter((point) => isOutside(point, from) && isOutside(point, to));
    const points = free.length > 1 ? free : path;
    const [tip, before] = [points.at(-1), points.at(-2)];
    const angle = Math.atan2(tip[1] - before[1], tip[0] - before[0]);
    const barb = (turn) => [tip[0] - 14 * Math.cos(angle + turn), tip[1] - 14 * Math.sin(angle + turn)];
    const shaft = points.filter(([x, y], index) => !index || Math.hypot(x - tip[0], y - tip[1]) > 9);
    const group = add(this.svg, "g", {
      tabindex: 0, role: "button", "aria-label": `Arrow ${arrow.from} to ${arrow.to}`,
      class: `arrow ${arrow.missing ? "missing" : ""}`,
    });
    group.item = arrow;
    add(group, "title", {}, arrow.missing ? "In the data but not in the diagram. Click to add it." : `${arrow.from} → ${arrow.to}`);
    add(group, "path", { class: "reach", d: `M${points.join("L")}` });
    add(group, "path", { class: "line", d: `M${shaft.join("L")}` });
    add(group, "path", { class: "head", d: `M${tip}L${barb(0.43)}L${barb(-0.43)}z` });
    const text = add(group, "text", {}, arrow.label);
    arrow.place = this.labelPlace(points, text.getComputedTextLength() / 2 + 4);
    for (const axis of "xy") text.setAttribute(axis, arrow.place[axis]);
  }

  // In the middle of its arrow, unless it would cover the head, a state or another label. Then along it, or beside it.
  labelPlace(points, half) {
    const { width, box, states } = this.data;
    const [[x0, y0], [x1, y1]] = [points[0], points.at(-1)];
    const length = Math.hypot(x1 - x0, y1 - y0) || 1;
    const [nx, ny] = [(y1 - y0) / length, (x0 - x1) / length];
    const aside = Math.abs(nx) * half + Math.abs(ny) * 10 + 8;
    const places = [0, aside, -aside].flatMap((off) => [0.5, 0.4, 0.6, 0.3, 0.7, 0.2].map((share) => {
      const [x, y] = points[Math.floor(share * points.length)];
      return { x: Math.min(Math.max(x + off * nx, half), width - half), y: y + off * ny };
    }));
    const head = { x: x1 + 8 * ny, y: y1 - 8 * nx, across: 8, down: 8 };
    const taken = [head, ...this.labels, ...states.map(({ x, y }) => ({ x, y, across: box[0] / 2, down: box[1] / 2 }))];
    const isFree = ({ x, y }) => taken.every((it) => Math.abs(x - it.x) >= half + it.across || Math.abs(y - it.y) >= 10 + it.down);
    const place = places.find(isFree) ?? places[0];
    this.labels.push({ ...place, across: half, down: 11 });
    return place;
  }

  press(event) {
    const item = event.target.closest("g")?.item ?? null;
    this.finishTyping(true);
    if (!item?.state || !this.state(item.state)) return;
    const [point, state] = [this.point(event), this.state(item.state)];
    this.drag = { name: item.state, isArrow: event.target.matches("circle"), origin: point, dx: state.x - point.x, dy: state.y - point.y };
    this.svg.setPointerCapture(event.pointerId);
    this.choose(item);
  }

  choose(item) {
    if (item?.missing) return this.send({ do: "connect", from: item.from, to: item.to });
    this.selected = item;
    // No redraw here: removing the pressed element would leave the browser's mouse handling half done.
    this.markSelection();
  }

  pull(event) {
    const [drag, point] = [this.drag, this.point(event)];
    if (!drag || (!drag.moved && Math.hypot(point.x - drag.origin.x, point.y - drag.origin.y) < 4)) return;
    drag.moved = true;
    if (drag.isArrow) drag.tip = point;
    else Object.assign(this.state(drag.name), inside({ x: point.x + drag.dx, y: point.y + drag.dy }, this.data));
    this.draw();
  }

  release(event) {
    const [drag, point] = [this.drag, this.point(event)];
    this.drag = null;
    // Arrows and the bare board wait for the release, which never comes if the finger scrolls.
    if (!drag) return this.choose(event.target.closest("g")?.item ?? null);
    if (!drag.moved) return;
    const target = this.stateAt(point);
    if (!drag.isArrow) this.send({ do: "move", state: drag.name, ...this.stored({ x: point.x + drag.dx, y: point.y + drag.dy }) });
    else if (target && target.name !== drag.name) this.send({ do: "connect", from: drag.name, to: target.name });
    this.draw();
  }

  key(event) {
    const item = event.target.item;
    if (!item || !["Delete", "Backspace", "Enter"].includes(event.key)) return;
    event.preventDefault();
    this.selected = item;
    if (event.key !== "Enter") this.deleteSelected();
    else if (item.state) this.startNaming(item.state);
    else if (item.missing) this.send({ do: "connect", from: item.from, to: item.to });
    else this.startNumber(item);
  }

  addState(place) {
    this.newPlace = place;
    this.send({ do: "add", ...place });
  }

  deleteSelected() {
    const { state, from, to } = this.selected;
    this.selected = null;
    this.send(state ? { do: "delete", state } : { do: "disconnect", from, to });
  }

  startNaming(name) {
    this.startTyping(this.state(name), "Name of the state", name, (text) => text && { do: "rename", state: name, name: text });
  }

  startNumber({ from, to, place, label, formula }) {
    if (!this.data.isTyped || !place) return;
    const shown = formula ?? (/^[\d.,]+( a year)?$/.test(label) ? label.split(" ")[0] : "");
    this.startTyping(place, "Number of the transition", shown, (text) => ({ do: "number", from, to, text }), 2000);
  }

  startTyping({ x, y }, label, value, editOf, maxLength = 80) {
    this.typing = { value, editOf };
    Object.assign(this.input, { hidden: false, value, maxLength, ariaLabel: label });
    Object.assign(this.input.style, { left: `clamp(85px, ${(100 * x) / this.data.width}%, 100% - 85px)`, top: `${(100 * y) / this.data.height}%` });
    this.input.focus();
    this.input.select();
  }

  finishTyping(keep) {
    const [typing, text] = [this.typing, this.input.value.trim()];
    this.typing = null;
    this.input.hidden = true;
    const edit = keep && typing && text !== typing.value && typing.editOf(text);
    if (edit) this.send(edit);
  }
}

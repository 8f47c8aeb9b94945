// The diagram editor. It draws what Python sends, and reports each edit with a rising number, again and
// again until Python has acknowledged it, so that quick edits are neither lost nor applied twice.
// Names reach the page only through textContent and attributes, never as markup.

const SVG = "http://www.w3.org/2000/svg";

function add(parent, tag, attributes = {}, text = "") {
  const element = parent.appendChild(document.createElementNS(SVG, tag));
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return element;
}

class Editor {
  constructor(root) {
    this.root = root;
    this.svg = root.querySelector("svg");
    this.input = root.querySelector("input");
    this.outbox = [];
    this.selected = this.drag = this.typing = this.newPlace = null;
    this.button("add").onclick = () => this.addState(this.freePlace());
    this.button("rename").onclick = () => this.startNaming(this.selected.state);
    this.button("delete").onclick = () => this.deleteSelected();
    this.svg.onpointerdown = (event) => this.press(event);
    this.svg.onpointermove = (event) => this.pull(event);
    this.svg.onpointerup = (event) => this.release(event);
    this.svg.ondblclick = (event) => {
      const point = this.point(event);
      const state = this.stateAt(point);
      if (state) this.startNaming(state.name);
      else if (!this.selected) this.addState(point);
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

  update(data, report) {
    this.report = report;
    this.outbox = this.outbox.filter((edit) => edit.number > data.acknowledged);
    this.number = Math.max(this.number ?? 0, data.acknowledged);
    if (this.outbox.length) return;
    this.data = structuredClone(data);
    if (this.selected?.state && !this.state(this.selected.state)) this.selected = null;
    this.svg.setAttribute("viewBox", `0 0 ${data.width} ${data.height}`);
    this.root.querySelector(".on-arrows").hidden = !data.isTyped;
    this.draw();
    const added = this.newPlace && this.stateAt(this.newPlace);
    this.newPlace = null;
    if (added) this.startNaming(added.name);
  }

  send(edit) {
    this.outbox.push({ ...edit, number: ++this.number });
    this.report([...this.outbox]);
  }

  state(name) {
    return this.data.states.find((state) => state.name === name);
  }

  point(event) {
    const { x, y } = new DOMPoint(event.clientX, event.clientY).matrixTransform(this.svg.getScreenCTM().inverse());
    return { x, y };
  }

  inside({ x, y }) {
    const { width, height, box } = this.data;
    const clamp = (value, margin, size) => Math.round(Math.min(Math.max(value, margin), size - margin));
    return { x: clamp(x, box[0] / 2 + 10, width), y: clamp(y, box[1] / 2 + 4, height) };
  }

  stateAt({ x, y }) {
    const [width, height] = this.data.box;
    return this.data.states.findLast((s) => Math.abs(s.x - x) <= width / 2 + 9 && Math.abs(s.y - y) <= height / 2);
  }

  freePlace() {
    const { width, height, states } = this.data;
    const spots = [[0.2, 0.2], [0.8, 0.2], [0.5, 0.8], [0.5, 0.2], [0.12, 0.8], [0.88, 0.8], [0.3, 0.5], [0.7, 0.5]];
    const places = spots.map(([x, y]) => ({ x: x * width, y: y * height }));
    const clear = (place) => states.every((s) => Math.abs(s.x - place.x) > 170 || Math.abs(s.y - place.y) > 70);
    return places.find(clear) ?? { x: width / 2, y: height / 2 };
  }

  draw() {
    const hadFocus = this.svg.contains(this.root.getRootNode().activeElement);
    this.svg.replaceChildren();
    if (!this.data.states.length) {
      const middle = { x: this.data.width / 2, y: this.data.height / 2, class: "empty" };
      add(this.svg, "text", middle, "Double-click to add a state, or start from a template.");
    }
    this.counts = [];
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
    add(group, "circle", { class: "handle", cx: width / 2, cy: height / 2 - 6, r: 9 });
  }

  drawArrow(arrow) {
    const [from, to, [width, height]] = [this.state(arrow.from), this.state(arrow.to), this.data.box];
    const length = Math.hypot(to.x - from.x, to.y - from.y) || 1;
    const [dx, dy] = [(to.x - from.x) / length, (to.y - from.y) / length];
    const side = this.data.arrows.some((other) => other.from === arrow.to && other.to === arrow.from) ? 12 : 0;
    const path = Array.from({ length: 201 }, (_, step) => {
      const [along, across] = [step / 200, side + (arrow.bend * step * (200 - step)) / 10000];
      return [from.x + dx * along * length + dy * across, from.y + dy * along * length - dx * across];
    });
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
    // The count goes in the middle, unless another is already there.
    const places = [0.5, 0.4, 0.6, 0.3, 0.7, 0.2].map((share) => points[Math.floor(share * points.length)]);
    const isFree = ([x, y]) => this.counts.every(([u, v]) => Math.abs(x - u) > 40 || Math.abs(y - v) > 22);
    const [x, y] = places.find(isFree) ?? places[0];
    this.counts.push([x, y]);
    arrow.place = { x, y };
    add(group, "text", { x, y }, arrow.label);
  }

  press(event) {
    const item = event.target.closest("g")?.item ?? null;
    this.finishTyping(true);
    if (item?.missing) return this.send({ do: "connect", from: item.from, to: item.to });
    this.selected = item;
    if (item?.state && this.state(item.state)) {
      const [point, state] = [this.point(event), this.state(item.state)];
      const isArrow = event.target.classList.contains("handle");
      this.drag = { name: item.state, isArrow, origin: point, dx: state.x - point.x, dy: state.y - point.y };
      this.svg.setPointerCapture(event.pointerId);
    }
    // No redraw here: removing the pressed element would leave the browser's mouse handling half done.
    this.markSelection();
  }

  pull(event) {
    const [drag, point] = [this.drag, this.point(event)];
    if (!drag || (!drag.moved && Math.hypot(point.x - drag.origin.x, point.y - drag.origin.y) < 4)) return;
    drag.moved = true;
    if (drag.isArrow) drag.tip = point;
    else Object.assign(this.state(drag.name), this.inside({ x: point.x + drag.dx, y: point.y + drag.dy }));
    this.draw();
  }

  release(event) {
    const [drag, point] = [this.drag, this.point(event)];
    this.drag = null;
    if (!drag?.moved) return;
    const target = this.stateAt(point);
    if (!drag.isArrow) this.send({ do: "move", state: drag.name, ...this.inside({ x: point.x + drag.dx, y: point.y + drag.dy }) });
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

  addState(point) {
    this.newPlace = this.inside(point);
    this.send({ do: "add", ...this.newPlace });
  }

  deleteSelected() {
    const { state, from, to } = this.selected;
    this.selected = null;
    this.send(state ? { do: "delete", state } : { do: "disconnect", from, to });
  }

  startNaming(name) {
    this.startTyping(this.state(name), "Name of the state", name, (text) => text && { do: "rename", state: name, name: text });
  }

  startNumber({ from, to, place, label }) {
    if (!this.data.isTyped || !place) return;
    const shown = /^[\d.,]+( a year)?$/.test(label) ? label.split(" ")[0] : "";
    this.startTyping(place, "Number of the move", shown, (text) => ({ do: "number", from, to, text }));
  }

  startTyping({ x, y }, label, value, editOf) {
    this.typing = { value, editOf };
    Object.assign(this.input, { hidden: false, value, ariaLabel: label });
    Object.assign(this.input.style, { left: `${(100 * x) / this.data.width}%`, top: `${(100 * y) / this.data.height}%` });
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

export default function ({ parentElement, data, setTriggerValue }) {
  const root = parentElement.querySelector(".editor");
  root.editor ??= new Editor(root);
  root.editor.update(data, (edits) => setTriggerValue("edits", edits));
}

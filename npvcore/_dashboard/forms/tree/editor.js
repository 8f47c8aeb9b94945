// The tree's editor. widgets/outbox.js starts it, and carries its edits to Python.
// Cards are kept and filled in afresh, so that a rerun disturbs neither the cursor nor a half-typed text.

const CENTRED = 14; // Rows. In a taller tree a node stands level with its first branch, and so stays in view.

function add(parent, tag, properties = {}) {
  return Object.assign(parent.appendChild(document.createElement(tag)), properties);
}

function addButton(parent, words, dataset) {
  const button = add(parent, "button", { type: "button", textContent: words });
  Object.assign(button.dataset, dataset);
  return button;
}

// The boxes of a row share its width by the lengths of their texts and labels.
function fit(box) {
  const label = box.closest("label");
  label?.style.setProperty("--length", Math.max(box.value.length, 0.8 * label.firstChild.textContent.length, 6.5));
}

const isShown = (element) => element.getClientRects().length > 0;
const boxIn = (cell, box) => cell?.querySelector(`[data-box="${box}"]`);
const buttonIn = (parent, action) => parent.querySelector(`[data-do="${action}"]`);

class Editor {
  constructor(root, send) {
    this.root = root;
    this.post = send;
    this.tree = root.querySelector(".tree");
    this.ahead = root.querySelector(".ahead");
    this.cells = new Map();
    this.waiting = this.returning = null;
    root.onclick = ({ target }) => target.closest("button") && !this.waiting && this.press(target.closest("button"));
    root.onmousedown = (event) => this.waiting && event.preventDefault();
    // Nothing moves between the press and the release of a click, or the click would miss.
    root.onpointerdown = ({ target }) => {
      this.isPressed = Boolean(target.closest("button"));
      const release = () => setTimeout(() => ((this.isPressed = false), this.delayed && this.update(this.delayed)));
      for (const type of ["pointerup", "pointercancel"]) addEventListener(type, release, { once: true });
    };
    root.onkeydown = (event) => this.key(event);
    root.oninput = ({ target }) => fit(target);
    root.onchange = ({ target }) => this.commit(target);
    root.addEventListener("focusout", ({ target, relatedTarget }) => {
      this.commit(target);
      const menu = target.closest(".menu");
      if (menu && !menu.parentElement.contains(relatedTarget)) menu.hidden = true;
    });
  }

  get active() {
    return this.root.getRootNode().activeElement;
  }

  send(edit) {
    this.delayed = null;
    this.root.classList.add("stale");
    this.post({ ...edit, edition: this.data.edition });
  }

  commit(box) {
    if (!box.dataset.box || box.value === box.sent) return;
    box.sent = box.value;
    this.send({ do: "type", key: box.closest(".cell").card.key, box: box.dataset.box, text: box.value });
  }

  // Until Python has drawn the new shape, all that is typed waits in a box of its own.
  reshape(edit, cell) {
    this.waiting = [];
    this.returning = this.data.cards[edit.do === "delete" ? cell.card.parent : cell?.row]?.key ?? "root 0";
    this.ahead.focus({ preventScroll: true });
    this.root.classList.add("waiting");
    this.send(edit);
  }

  update(data) {
    this.delayed = this.isPressed ? data : null;
    if (this.delayed) return;
    const isReshaped = data.cards.length !== this.data?.cards.length || data.edition !== this.data?.edition;
    const typed = this.waiting && [...this.waiting, { text: this.ahead.value }];
    this.data = data;
    this.waiting = null;
    this.ahead.value = "";
    this.root.classList.remove("stale", "waiting");
    this.draw(isReshaped);
    if (data.isAsking || !this.returning) return;
    const key = (typed && data.cursor) || this.returning;
    this.returning = null;
    this.go(boxIn(this.cells.get(key), "name") ?? buttonIn(this.root, "arm"));
    for (const { text, ...key } of typed ?? []) {
      const box = this.active;
      if (text && box?.matches("input")) box.setRangeText(text, box.selectionStart, box.selectionEnd, "end");
      if (text && box?.matches("select")) box.value = [...box.options].find((one) => one.value.toLowerCase().startsWith(text.toLowerCase()))?.value ?? box.value;
      if (key.key && box) this.move(box, key);
    }
  }

  draw(isReshaped) {
    const { cards, isFinished } = this.data;
    const [active, keys] = [this.active, new Set(cards.map((card) => card.key))];
    for (const [key, cell] of this.cells) if (!keys.has(key)) this.cells.delete(key), cell.remove();
    const [spans, children] = [cards.map(() => 0), cards.map(() => [])];
    for (let row = cards.length - 1; row >= 0; row--) {
      spans[row] ||= 1;
      const { parent } = cards[row];
      if (parent !== null) (spans[parent] += spans[row]), children[parent].unshift(row);
    }
    let line = 1;
    cards.forEach((card, row) => {
      if (!this.cells.has(card.key)) this.cells.set(card.key, this.root.querySelector("template").content.firstElementChild.cloneNode(true));
      const [cell, siblings] = [this.cells.get(card.key), children[card.parent] ?? []];
      if (this.tree.children[row] !== cell) this.tree.insertBefore(cell, this.tree.children[row] ?? null);
      cell.isOpen &&= !isReshaped || cell.card.texts.name === card.texts.name;
      Object.assign(cell, { card, row, className: `cell ${card.kind}` });
      cell.classList.toggle("first", siblings[0] === row);
      cell.classList.toggle("last", siblings.at(-1) === row);
      cell.classList.toggle("parent", children[row].length > 0);
      cell.style.cssText = `--colour: ${card.colour}; --depth: ${card.depth}; --area: ${line} / ${card.depth + 1} / span ${spans[row]}`;
      line += children[row].length ? 0 : 1;
      this.fill(cell, siblings.length, active);
    });
    this.tree.classList.toggle("tall", line > CENTRED);
    this.root.querySelector(".find").hidden = line <= CENTRED;
    if (active?.isConnected && this.active !== active) active.focus({ preventScroll: true });
    const count = this.tree.querySelectorAll(".note").length;
    const words = `${count} ${count === 1 ? "thing" : "things"} to settle`;
    Object.assign(buttonIn(this.root, "fault"), { hidden: !count, textContent: words, title: "Go to the next" });
    const status = this.root.querySelector(".status");
    const said = count || !isFinished ? "The figures show once the tree is complete." : "The tree is complete.";
    if (status.textContent !== said) status.textContent = said;
  }

  fill(cell, siblings, active) {
    const { kind, texts, values, refused, figures, faults, parent } = cell.card;
    const origin = this.data.cards[parent]?.texts.name;
    const subject = origin ? `${origin} → ${texts.name}` : texts.name;
    let top = cell.card;
    while (top.parent !== null) top = this.data.cards[top.parent];
    const wanted = { state: true, probability: siblings > 1, arm: !this.data.choices.arm.includes(top.texts.name) };
    const face = cell.firstElementChild;
    face.ariaLabel = `${origin ? "Branch" : kind === "arm" ? "Arm" : "Node"} ${subject}`;
    const isBare = kind === "arm" && !cell.matches(".parent");
    face.classList.toggle("faulty", faults.length > 0 && !isBare);
    for (const box of cell.querySelectorAll("[data-box]")) {
      const [name, label] = [box.dataset.box, box.closest("label")];
      const text = refused[name]?.[0] ?? texts[name] ?? "";
      if (box.matches("select") && name in texts) this.offer(box, text, wanted[name] ? "Choose" : "Same name");
      const isTyping = box === active && box.value !== box.sent;
      if (!isTyping && box.value !== text) this.write(box, text);
      Object.assign(box, { sent: text, title: text, ariaInvalid: String(name in refused) });
      box.ariaLabel = `${label?.firstChild.textContent ?? "Name"} of ${subject}`;
      box.classList.toggle("wanted", !text && Boolean(wanted[name]));
      if (!label) continue;
      fit(box);
      const isFolded = label.matches(".folded") && !(text || cell.isOpen || box === active);
      label.hidden = isFolded || !(name in texts || name in refused);
      if (label.lastChild.matches("small")) label.lastChild.textContent = name in refused ? "" : (values[name] ?? "");
    }
    const hidden = { add: kind === "repeat", follow: kind !== "repeat", unshare: kind !== "repeat", more: !origin, menu: !origin, copy: kind === "stray" };
    for (const button of cell.querySelectorAll("[data-words]")) {
      button.hidden = Boolean(hidden[button.dataset.do]);
      button.ariaLabel = `${button.dataset.words} ${subject}`;
      if (button.matches(".node")) button.title = `${button.dataset.words} ${texts.name}`;
    }
    buttonIn(cell, "more").ariaExpanded = String(Boolean(cell.isOpen));
    const list = cell.querySelector(".figures");
    list.replaceChildren();
    const way = kind === "repeat" && (this.drawnAt(cell.card) < cell.row ? "above" : "below");
    cell.classList.toggle("below", way === "below");
    for (const [heading, text] of [...(way ? [["Shared", `goes on as ${way}`]] : []), ...figures]) {
      const line = add(list, "div");
      add(line, "dt", { textContent: heading });
      add(line, "dd", { textContent: text });
    }
    const [notes, said] = [cell.querySelector(".notes"), JSON.stringify([refused, faults])];
    if (notes.said === said) return;
    notes.said = said;
    notes.replaceChildren();
    for (const [box, [, reason]] of Object.entries(refused)) {
      const note = add(notes, "div", { className: "note refusal", role: "alert" });
      add(note, "span", { textContent: `${reason} Nothing was changed.` });
      addButton(note, "Try it again", { do: "retype", of: box });
      addButton(note, "Discard it", { do: "discard", of: box });
    }
    if (isBare) return addButton(notes, "Add its branches", { do: "add" }).classList.add("invitation");
    for (const [text, remedies] of faults) {
      const note = add(notes, "div", { className: "note" });
      add(note, "span", { textContent: text });
      for (const remedy of remedies) addButton(note, remedy, { do: "mend" });
    }
  }

  drawnAt({ texts }) {
    return this.data.cards.findIndex((card) => card.kind !== "repeat" && card.texts.name === texts.name);
  }

  // A text that is selected stays so, for the next key to replace it.
  write(box, text) {
    const isSelected = box === this.active && box.selectionStart === 0 && box.selectionEnd === box.value.length;
    box.value = text;
    if (isSelected) box.select();
  }

  offer(select, chosen, blank) {
    const names = [...new Set(["", ...this.data.choices[select.dataset.box], chosen])];
    if (select.offered === (select.offered = JSON.stringify([blank, names]))) return;
    select.replaceChildren(...names.map((name) => new Option(name || blank, name, false, name === chosen)));
  }

  press(button) {
    const [cell, action] = [button.closest(".cell"), button.dataset.do];
    const box = boxIn(cell, button.dataset.of);
    if (action === "fault") return this.next((one) => one.querySelector(".note"));
    if (action === "menu") return this.openMenu(cell);
    if (action === "follow") return this.go(boxIn(this.tree.children[this.drawnAt(cell.card)], "name"));
    if (action === "more") {
      cell.isOpen = !cell.isOpen;
      for (const label of cell.querySelectorAll(".folded")) label.hidden = !cell.isOpen && !label.children[1].value;
      button.ariaExpanded = String(cell.isOpen);
      return cell.isOpen && this.go(boxIn(cell, "life_years"));
    }
    if (box) {
      if (action === "discard") box.value = cell.card.texts[box.dataset.box] ?? "";
      box.sent = null;
      this.commit(box);
      return this.go(box);
    }
    this.reshape({ do: action, key: cell?.card.key, text: button.textContent }, cell);
  }

  // The nodes that have branches, less any that come before this one.
  openMenu(cell) {
    const [menu, { cards }] = [cell.querySelector(".menu"), this.data];
    const before = new Set([cards[cell.card.parent].texts.name]);
    for (const name of before) for (const card of cards) if (card.texts.name === name && card.parent !== null) before.add(cards[card.parent].texts.name);
    const names = new Set(cards.filter((card) => card.parent !== null).map((card) => cards[card.parent].texts.name));
    const offered = [...names].filter((name) => !before.has(name) && name !== cell.card.texts.name);
    menu.replaceChildren();
    add(menu, "p", { textContent: offered.length ? "Go on with the branches of" : "No other node has branches to share yet." });
    for (const name of offered) addButton(menu, name, { do: "lead" });
    menu.hidden = !menu.hidden;
    this.go(menu.querySelector("button"));
  }

  // Each call goes to the next cell that fits, and in it to whatever needs mending.
  next(fits) {
    const cells = [...this.tree.children].filter(fits);
    const cell = cells.find(({ row }) => row > this.lastFound) ?? cells[0];
    if (!cell) return;
    this.lastFound = cell.row;
    this.go(cell.querySelector('[aria-invalid="true"]') ?? cell.querySelector(".note button") ?? boxIn(cell, "name"));
  }

  go(element) {
    element?.focus({ preventScroll: true });
    element?.select?.();
    element?.closest(".face, .menu, .notes, .bar").scrollIntoView({ block: "nearest", inline: "nearest" });
  }

  key(event) {
    const { key, shiftKey, target } = event;
    if (event.isComposing) return;
    const menu = target.closest(".card")?.querySelector(".menu:not([hidden])");
    if (key === "Escape" && menu) this.go(buttonIn(menu.parentElement, "menu")), (menu.hidden = true);
    else if (key === "Escape" && target.matches("input[data-box]")) (target.value = target.sent), target.select();
    // Streamlit takes some letters for its own shortcuts, since it cannot see that they are typed in a box.
    event.stopPropagation();
    const moves = target.matches("input") ? ["Enter", "Tab", "ArrowUp", "ArrowDown"] : target.matches("select") ? ["Enter"] : [];
    if (!moves.includes(key) || (key === "Tab" && target !== this.ahead)) return;
    event.preventDefault();
    this.move(target, { key, shiftKey, adds: event.ctrlKey || event.metaKey });
  }

  move(from, { key, shiftKey, adds }) {
    if (this.waiting) {
      this.waiting.push({ text: this.ahead.value, key, shiftKey, adds });
      this.ahead.value = "";
      return;
    }
    const cell = from.closest(".cell");
    if (key === "Enter" && cell?.card.kind === "arm" && from.dataset.box === "cost" && from.value !== from.sent) {
      // The cost of an arm becomes a branch, and the cursor goes on from there.
      this.reshape({ do: "type", key: cell.card.key, box: "cost", text: (from.sent = from.value) }, cell);
      return adds && this.waiting.push({ key, adds });
    }
    this.commit(from);
    if (key === "Tab") {
      const stops = [...this.tree.querySelectorAll("input, select, button")].filter(isShown);
      return this.go(stops[stops.indexOf(from) + (shiftKey ? -1 : 1)]);
    }
    if (from.matches("button")) return key === "Enter" && this.press(from);
    if (!cell) return key === "Enter" && this.next(({ card }) => card.texts.name.toLowerCase().includes(from.value.trim().toLowerCase()));
    if (key === "Enter" && adds) return this.press(buttonIn(cell, "add"));
    const [cells, isBack] = [[...this.tree.children], key === "ArrowUp" || shiftKey];
    const others = isBack ? cells.slice(0, cell.row).reverse() : cells.slice(cell.row + 1);
    this.go(others.map((other) => boxIn(other, key === "Enter" ? "name" : from.dataset.box)).find(isShown) ?? from);
  }
}

// An editor draws what Python sends, and reports each edit with a rising number, again and again until
// Python has acknowledged it, so that quick edits are neither lost nor applied twice.
// Names reach the page only through textContent, values and attributes, never as markup.

class Outbox {
  edits = [];
  number = 0;

  // A click on another page's link, on Undo or on Save waits for the edits, or it would overtake them.
  constructor(root) {
    this.root = root;
    const hold = (event) => {
      if (!root.isConnected) return removeEventListener("click", hold, true);
      const control = event.target.closest?.("a, .stButton button, .stDownloadButton button");
      if (!control || !this.edits.length) return;
      event.preventDefault();
      event.stopPropagation();
      this.held = control;
    };
    addEventListener("click", hold, true);
  }

  send(edit) {
    this.edits.push({ ...edit, number: ++this.number });
    this.repeat(4000);
  }

  repeat(wait) {
    clearTimeout(this.timer);
    this.report([...this.edits]);
    this.timer = setTimeout(() => this.edits.length && this.root.isConnected && this.repeat(2 * wait), wait);
  }

  // Whether the data are those after every edit.
  acknowledge(done) {
    this.edits = this.edits.filter((edit) => edit.number > done);
    this.number = Math.max(this.number, done);
    if (this.edits.length) return false;
    const { held } = this;
    this.held = null;
    if (held) setTimeout(() => held.click());
    return true;
  }
}

export default function ({ parentElement, data, setTriggerValue }) {
  const root = parentElement.querySelector(".editor");
  root.outbox ??= new Outbox(root);
  root.outbox.report = (edits) => setTriggerValue("edits", edits);
  root.editor ??= new Editor(root, (edit) => root.outbox.send(edit));
  if (root.outbox.acknowledge(data.acknowledged)) root.editor.update(data);
}

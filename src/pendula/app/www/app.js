// What the server cannot do: say how its jobs stand, and tie each slider to its box.
import { dropSketch, show } from "./panels.js";

const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const make = (tag, properties, ...children) => {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
};
const send = (event, value) => Shiny.setInputValue(event, value, { priority: "event" });
const button = (text, event) => make("button", { className: "link", onclick: () => send(event, true) }, text);

const openTab = () => document.querySelector(".navbar .nav-link.active");

let touched = null; // the control that was changed last, beside which an error belongs

function showProgress({ name, state, text, share }) {
  let line = document.getElementById(`${name}-working`);
  if (state !== "busy") {
    if (line?.contains(document.activeElement)) {
      (all(`.problems[data-job="${name}"] button`).find((each) => each.offsetParent) ?? openTab()).focus();
    }
    return line?.remove();
  }
  if (!line) {
    line = make("div", { id: `${name}-working` }, make("span"), button("Cancel", `${name}_cancel`), make("progress"));
    document.getElementById("working").append(line);
  }
  line.firstChild.textContent = line.lastChild.ariaLabel = text.endsWith(".") ? text : `${text}…`;
  if (share == null) line.lastChild.removeAttribute("value");
  else line.lastChild.value = share;
}

function showProblem({ name, state, text, asks }) {
  for (const old of all(`[data-said-by="${name}"]`)) {
    if (old.contains(document.activeElement)) openTab().focus();
    old.remove();
  }
  if (state !== "failed" && state !== "cancelled") return;
  for (const place of all(`.problems[data-job="${name}"]`)) {
    if (asks && place.closest(".tab-pane").querySelector(".asking")) continue;
    const note = state === "failed"
      ? make("p", { className: "problem" }, text)
      : make("p", { className: "caution" }, "Cancelled. ", button("Run it again", `${name}_again`));
    note.dataset.saidBy = name;
    const isToBlame = state === "failed" && touched?.offsetParent && place.closest(".tab-pane").contains(touched);
    if (!isToBlame) place.append(note);
    else if (touched.nextElementSibling?.textContent !== text) touched.after(Object.assign(note, { role: "alert" }));
  }
}

// Marks and unfolds the controls that would settle an error. Of those that each file has, only the faulty file's.
function pointAt({ name, argument }) {
  for (const old of all(`[data-wanted-by="${name}"]`)) delete old.dataset.wantedBy;
  for (const control of argument ? all(`[data-argument="${argument}"]`) : []) {
    const file = control.parentElement.closest(".upload");
    if (file && !file.querySelector(".problem") && all(`.upload [data-argument="${argument}"]`).length > 1) continue;
    control.dataset.wantedBy = name;
    control.closest("details")?.setAttribute("open", "");
  }
}

Shiny.addCustomMessageHandler("job", (job) => {
  pointAt(job);
  showProblem(job);
  showProgress(job);
  for (const element of all(`[data-job="${job.name}"]`)) {
    // A sketch leaves the panels that it lacks as they are, and an answer empties them.
    const html = job.panels?.[element.dataset.panel] ?? (job.panels && !job.rough && element.dataset.panel ? "" : undefined);
    element.dataset.state = job.state;
    if (element.matches(".when-done")) element.inert = job.state !== "done";
    if (html !== undefined) show(element, html, job.rough);
    else if (job.state !== "busy") dropSketch(element);
  }
});

// The one way in which a result says that it is not of the settings shown.
Shiny.addCustomMessageHandler("outdated", ({ name, text }) => {
  for (const panel of all(`.panel[data-job="${name}"]`)) {
    panel.querySelector(".outdated")?.remove();
    if (text) panel.prepend(make("p", { className: "outdated caution" }, text));
  }
});

// A control of the project sends its change. Typed text counts once it is left or entered.
function sendSetting(control) {
  const value = control.type === "checkbox" ? (control.checked ? "yes" : "") : control.value;
  if (control.type === "text" && value === control.defaultValue) return;
  if (control.type === "text") control.defaultValue = value;
  send("set", { name: control.dataset.setting, part: control.dataset.part, value });
}
document.addEventListener("change", ({ target }) => target.dataset.setting && sendSetting(target));

// Shiny's own controls announce changes through jQuery only.
$(document).on("change input", ".controls :input", ({ target, type }) => {
  const slider = target.closest(".slider");
  if (target.type !== "file" && target.closest(".controls").contains(document.activeElement)) {
    touched = target.closest(".slider, .two") ?? target.closest(".shiny-input-container");
  }
  if (target.type === "date" && type === "change") Shiny.setInputValue(target.id, target.value);
  if (!slider) return;
  const [box, track] = all("input", slider);
  if (target === box) Object.assign(track, { max: box.max, value: box.value || track.value });
  else if (type === "input") $(box).val(track.value).trigger("change");
});

// Says so if the files cannot be taken.
function refuses(zone, files) {
  touched = zone.closest(".upload");
  if (zone.nextElementSibling?.matches(".problem")) zone.nextElementSibling.remove();
  const isLarge = [...files].some(({ size }) => size > zone.dataset.mostBytes);
  const isMany = files.length > 1 && !zone.querySelector("input").multiple;
  const reason = isMany ? "Drop one file on this box." : isLarge && zone.dataset.tooLarge;
  if (reason) zone.after(make("p", { className: "problem", role: "alert" }, reason));
  return Boolean(reason);
}

// A folder's files, without those of its own folders. The browser hands them out in batches.
async function filesIn(folder) {
  const [reader, found] = [folder.createReader(), new DataTransfer()];
  for (let batch; (batch = await new Promise((got) => reader.readEntries(got))).length; ) {
    for (const entry of batch.filter(({ isFile }) => isFile)) found.items.add(await new Promise((got) => entry.file(got)));
  }
  return found.files;
}

async function take(dropped, zone) {
  const entry = dropped.items[0]?.webkitGetAsEntry();
  const files = entry?.isDirectory ? await filesIn(entry) : dropped.files;
  if (!files.length || refuses(zone, files)) return;
  const chooser = Object.assign(zone.querySelector("input"), { files });
  chooser.dispatchEvent(new Event("change", { bubbles: true }));
}

// Before Shiny sees the file, so that a large one is never sent.
document.addEventListener("change", (event) => {
  const zone = event.target.closest(".drop-zone");
  if (zone && refuses(zone, event.target.files)) {
    event.stopPropagation();
    event.target.value = "";
  }
}, true);

for (const type of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(type, (event) => {
    const zone = event.target.closest(".drop-zone");
    zone?.classList.toggle("aimed-at", type === "dragover");
    event.preventDefault(); // or the file would replace the page, and end the session
    if (zone && type === "drop") take(event.dataTransfer, zone);
  });
}

document.addEventListener("click", ({ target }) => {
  if (target.dataset.event) send(target.dataset.event, target.dataset.value);
  if (target.matches(".copy")) {
    getSelection().selectAllChildren(target.closest(".command").querySelector("code"));
    navigator.clipboard?.writeText(getSelection().toString());
  }
});

// Controls that the server draws anew stay unfolded and keep the focus. They wait for text that is being typed.
for (const output of all("aside .shiny-html-output, #settings, .asking")) {
  let focused = null;
  $(output).on("shiny:value", (event) => {
    focused = output.contains(document.activeElement) ? document.activeElement : null;
    if (focused?.dataset.setting && focused.type === "text" && focused.value !== focused.defaultValue) event.preventDefault();
  });
  new MutationObserver((changes) => {
    for (const old of changes.flatMap((change) => [...change.removedNodes]).filter((node) => node.open)) {
      document.getElementById(old.id)?.setAttribute("open", "");
    }
    if (focused && !focused.isConnected) (document.getElementById(focused.id) ?? openTab()).focus({ preventScroll: true });
    if (document.activeElement === openTab() && focused) output.querySelector("button")?.focus({ preventScroll: true });
    if (!output.matches(".asking") || output.firstChild) focused = null;
  }).observe(output, { childList: true });
}

$(document).on("shiny:disconnected", () => {
  const again = make("button", { className: "link", onclick: () => location.reload() }, "Start again");
  const note = make("div", { className: "ended" }, "The connection to Pendula has ended. ", again);
  document.getElementById("working").replaceChildren(note);
});

for (const element of all(".when-done")) element.inert = true;

// A new visit keeps nothing of this one: no file, setting or result.
document.addEventListener("click", ({ target }) => target.dataset?.event === "start_afresh" && location.reload());

// What the server cannot do: say how its jobs stand, and tie each slider to its box.
import { forget, show } from "./panels.js";

const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const make = (tag, properties, ...children) => {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
};
const send = (event, value) => Shiny.setInputValue(event, value, { priority: "event" });
const button = (text, event) => make("button", { className: "link", onclick: () => send(event, true) }, text);

let touched = null; // the control that was changed last, beside which an error belongs

function showProgress({ name, state, text, share }) {
  let line = document.getElementById(`${name}-working`);
  if (state !== "busy") return line?.remove();
  if (!line) {
    line = make("div", { id: `${name}-working` }, make("span"), button("Cancel", `${name}_cancel`), make("progress"));
    document.getElementById("working").append(line);
  }
  line.firstChild.textContent = line.lastChild.ariaLabel = `${text}…`;
  if (share === undefined) line.lastChild.removeAttribute("value");
  else line.lastChild.value = share;
}

function showProblem({ name, state, text }) {
  for (const old of all(`[data-said-by="${name}"]`)) old.remove();
  if (state !== "failed" && state !== "cancelled") return;
  for (const place of all(`.problems[data-job="${name}"]`)) {
    const note = state === "failed"
      ? make("p", { className: "problem" }, text)
      : make("p", { className: "caution" }, "Cancelled. ", button("Run it again", `${name}_again`));
    note.dataset.saidBy = name;
    const isToBlame = state === "failed" && touched?.offsetParent && place.closest(".tab-pane").contains(touched);
    if (!isToBlame) place.append(note);
    else if (touched.nextElementSibling?.textContent !== text) touched.after(Object.assign(note, { role: "alert" }));
  }
}

Shiny.addCustomMessageHandler("job", (job) => {
  showProgress(job);
  showProblem(job);
  if (job.state === "empty") touched = null;
  for (const element of all(`[data-job="${job.name}"]`)) {
    const html = job.panels?.[element.dataset.panel];
    element.dataset.state = job.state;
    if (element.matches(".when-done")) element.inert = job.state !== "done";
    if (html !== undefined) show(element, html);
    else if (job.state === "empty" && element.dataset.panel) forget(element);
  }
});

// Shiny's own controls announce changes through jQuery only.
$(document).on("change input", ".controls :input", ({ target, type }) => {
  const slider = target.closest(".slider");
  if (target.type !== "file" && target.closest(".controls").contains(document.activeElement)) {
    touched = slider ?? target.closest(".shiny-input-container");
  }
  if (target.type === "date" && type === "change") Shiny.setInputValue(target.id, target.value);
  if (!slider) return;
  const [box, track] = all("input", slider);
  if (target === box) Object.assign(track, { max: box.max, value: box.value || track.value });
  else if (type === "input") $(box).val(track.value).trigger("change");
});

// Before Shiny sees the file, so that a large one is never sent.
document.addEventListener("change", (event) => {
  const zone = event.target.closest(".drop-zone");
  if (!zone) return;
  touched = zone.closest(".upload");
  if (zone.nextElementSibling?.matches(".problem")) zone.nextElementSibling.remove();
  if (event.target.files[0]?.size > zone.dataset.mostBytes) {
    event.stopPropagation();
    event.target.value = "";
    zone.after(make("p", { className: "problem", role: "alert" }, zone.dataset.tooLarge));
  }
}, true);

for (const type of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(type, (event) => {
    const zone = event.target.closest(".drop-zone");
    zone?.classList.toggle("aimed-at", type === "dragover");
    // A file dropped beside its box would replace the page, and end the session.
    if (event.target.type !== "file") event.preventDefault();
  });
}

document.addEventListener("click", ({ target }) => {
  if (target.dataset.event) send(target.dataset.event, target.dataset.value);
  if (target.matches(".copy")) {
    getSelection().selectAllChildren(target.closest(".command").querySelector("code"));
    navigator.clipboard?.writeText(getSelection().toString());
  }
});

// Controls that the server draws anew keep their focus, and stay unfolded.
$(document).on("shiny:value", ({ target }) => {
  const focused = target.contains(document.activeElement) && document.activeElement.id;
  const unfolded = all("details[id][open]", target).map((details) => details.id);
  const observer = new MutationObserver(() => {
    for (const id of unfolded) document.getElementById(id)?.setAttribute("open", "");
    if (focused) document.getElementById(focused)?.focus();
    observer.disconnect();
  });
  if (focused || unfolded.length) observer.observe(target, { childList: true });
});

$(document).on("shiny:disconnected", () => {
  const again = make("button", { className: "link", onclick: () => location.reload() }, "Start again");
  const note = make("div", { className: "ended" }, "The connection to Pendula has ended. ", again);
  document.getElementById("working").replaceChildren(note);
});

for (const element of all(".when-done")) element.inert = true;

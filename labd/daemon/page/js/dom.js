// Building blocks of the page. Users' text reaches the page only as text nodes, never as markup.

const TONES = {
  ok: "good", pass: "good", completed: "good", running: "active",
  warning: "warning", paused: "warning", interrupted: "warning",
  fail: "bad", failed: "bad", fault: "bad",
};

/** Keep the children that exist, so that a caller can write `condition && node`. */
function present(children) {
  return children.flat(Infinity).filter((child) => child instanceof Node || (child && typeof child === "string"));
}

function furnish(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name.replace(/^on/, ""), value);
    else if (value === true) node.setAttribute(name, "");
    else if (value !== false && value !== null && value !== undefined) node.setAttribute(name, value);
  }
  node.append(...present(children));
  return node;
}

/** Make an HTML element. An attribute whose value is a function, such as `onclick`, is a listener. */
export function html(tag, attributes = {}, ...children) {
  return furnish(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes = {}, ...children) {
  return furnish(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

export function fill(node, ...children) {
  node.replaceChildren(...present(children));
  return node;
}

/** Wrap `draw` so that it runs only when its argument changes. A button then never vanishes under a finger. */
export function whenChanged(draw) {
  let last;
  return (value) => {
    const now = JSON.stringify([value]);
    if (now === last) return undefined;
    last = now;
    return draw(value);
  };
}

export const toneOf = (state) => TONES[state] ?? "";
export const badge = (text, tone = toneOf(text)) => html("span", { class: `badge ${tone}` }, text);
export const note = (...children) => html("p", { class: "quiet" }, children);
export const banner = (tone, ...children) => html("div", { class: `banner ${tone}` }, children);
export const actions = (...children) => html("div", { class: "actions" }, children);
export const stack = (...children) => html("div", { class: "stack" }, children);
export const columns = (kind, ...cards) => html("div", { class: `columns ${kind}` }, cards);
export const linkButton = (label, href, attributes = {}) => html("a", { class: "button", href, ...attributes }, label);
export const folded = (title, ...children) => html("details", {}, html("summary", {}, title), children);

export function card(title, ...children) {
  return html("section", { class: "card", "aria-label": title }, html("h2", {}, title), children);
}

/** The head of a view. Its title also names the browser's tab. */
export function heading(title, ...beside) {
  return html("div", { class: "heading" }, html("h1", { tabindex: -1 }, title), beside);
}

export function problemBanner(problem) {
  return html("div", { class: "banner bad problem", role: "alert" }, problem.message);
}

/** Run `action` for a control that is busy meanwhile. Show its error, if any, in the control's own card. */
export async function attempt(control, action) {
  if (control.ariaBusy === "true") return;
  const place = control.closest("dialog form, section, main, header");
  place.querySelector(":scope > .problem")?.remove();
  control.ariaBusy = "true"; // `disabled` would take the keyboard's focus away
  try {
    await action();
  } catch (problem) {
    const shown = place.appendChild(problemBanner(problem));
    shown.classList.add("of-an-action");
    shown.scrollIntoView({ block: "nearest" });
  } finally {
    control.ariaBusy = "false";
  }
}

export function button(label, action, attributes = {}) {
  const node = html("button", { type: "button", ...attributes }, label);
  node.addEventListener("click", () => attempt(node, action));
  return node;
}

export const submitButton = (label, attributes = {}) => html("button", { class: "primary", ...attributes }, label);

/** Make a form. `action` gets the button that sent it. */
export function form(action, ...children) {
  const node = html("form", {}, children);
  node.addEventListener("submit", (event) => {
    event.preventDefault();
    attempt(event.submitter ?? node, () => action(event.submitter));
  });
  return node;
}

/** Show a dialog with a form. It closes when `action` succeeds. Resolves to true then, and to false if it is left. */
export function showDialog({ title, content, yes, no = "Cancel", tone = "primary", action = () => {} }) {
  const dialog = html("dialog", { "aria-label": title });
  const accept = async () => {
    leave.disabled = true; // what was sent cannot be called back
    try {
      await action();
    } finally {
      leave.disabled = false;
    }
    dialog.close("yes");
  };
  const leave = html("button", { type: "button", onclick: () => dialog.close(), hidden: !no }, no);
  dialog.addEventListener("keydown", (event) => event.key === "Escape" && leave.disabled && event.preventDefault());
  dialog.append(form(accept, html("h2", {}, title), content, actions(leave, submitButton(yes, { class: tone }))));
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => {
      dialog.remove();
      resolve(dialog.returnValue === "yes");
    });
  });
}

/** Ask before doing something that cannot be undone. */
export function askFirst(title, text, yes, action) {
  return showDialog({ title, content: html("p", {}, text), yes, tone: "danger", action });
}

/** Draw a table. Its columns are numbers and stand right, except for `text_columns`. */
export function table({ headers, rows, text_columns: textColumns = [] }) {
  const cells = (tag, row) => row.map((cell, index) => html(tag, { class: textColumns.includes(index) ? null : "number" }, cell));
  return html("div", { class: "scrolls", tabindex: 0 },
    html("table", {},
      html("thead", {}, html("tr", {}, cells("th", headers))),
      html("tbody", {}, rows.map((row) => html("tr", {}, cells("td", row))))));
}

/** Draw a list of [label, value, tone]. A pair without a value is left out. */
export function facts(pairs) {
  const known = pairs.filter(([, value]) => value);
  return html("dl", {}, known.map(([label, value, tone]) => [html("dt", { class: tone }, label), html("dd", {}, value)]));
}

// Builds elements. A string child always becomes text, never markup.

export const byId = (id) => document.getElementById(id);

/** `tag` may carry classes, as in "p.quiet". An `on…` attribute is a listener. */
export function make(tag, attributes = {}, ...children) {
  const [name, ...classes] = tag.split(".");
  const element = document.createElement(name);
  if (classes.length) element.classList.add(...classes);
  for (const [key, value] of Object.entries(attributes)) {
    if (key.startsWith("on")) element.addEventListener(key.slice(2), value);
    else if (value != null && value !== false)
      element.setAttribute(key, value === true ? "" : value);
  }
  element.append(...children.flat().filter((child) => child != null));
  return element;
}

/** Leaves equal text alone, so that a selection in it survives an update. */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** Puts `children` in `parent` without moving those already there, which would lose the focus. */
export function arrange(parent, children) {
  const wanted = new Set(children);
  for (const child of [...parent.children]) if (!wanted.has(child)) child.remove();
  let next = parent.firstElementChild;
  for (const child of children) {
    if (child === next) next = next.nextElementSibling;
    else parent.insertBefore(child, next);
  }
}

/** A section of a card that folds away. */
export function fold(title, open, ...children) {
  return make("details", { open }, make("summary", {}, title), make("div.fold", {}, ...children));
}

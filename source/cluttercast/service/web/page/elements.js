// Whatever comes from the source goes into the page as text, never as markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, content, className = "") {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...[content].flat());
  return made;
}

/** Leaves equal words alone, which a screen reader would otherwise read out again. */
export function say(id, words, className = "") {
  if (byId(id).textContent !== words) byId(id).textContent = words;
  byId(id).className = className;
}

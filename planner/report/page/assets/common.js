// The data, the reader's choices, and small helpers. They put text on the page as text nodes.
const byId = (id) => document.getElementById(id);
const all = (selector) => [...document.querySelectorAll(selector)];
const data = JSON.parse(byId("report-data").textContent);

// Plans count from 0. `plan` is compared with `other`, and a filter of null lets everything through.
const state = {
  plan: data.shown,
  other: data.other,
  wantedOther: data.other,
  filter: { material: null, period: null, scenario: null },
};
const listeners = [];
const TODAY = "today"; // In place of a plan, it stands for the hauls that were really made.

function update(changes) {
  Object.assign(state, changes);
  keepingPlace(() => listeners.forEach((listener) => listener()));
}

// make("td.n", "12") is <td class="n">12</td>.
function make(description, ...children) {
  const [tag, ...classes] = description.split(".");
  const element = document.createElement(tag);
  if (classes.length) element.className = classes.join(" ");
  element.append(...children.filter(Boolean));
  return element;
}

const sentences = (texts) => texts.filter(Boolean).join(" ");
const sum = (values) => values.reduce((total, value) => total + value, 0);
const largest = (values) => values.reduce((most, value) => Math.max(most, value), 0);

// Decodes delta-encoded numbers. With a stride of 2, the list holds pairs.
function accumulate(steps, stride = 1) {
  const values = [...steps];
  for (let at = stride; at < values.length; at++) values[at] += values[at - stride];
  return values;
}

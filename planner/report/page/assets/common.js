// The data, the reader's choices, and small helpers. Text reaches the page only as text nodes.
const byId = (id) => document.getElementById(id);
const all = (selector) => [...document.querySelectorAll(selector)];
const data = JSON.parse(byId("report-data").textContent);

// `plan` and `other` count from 0. A filter of null lets everything through.
const state = {
  plan: data.shown,
  other: data.base !== data.shown ? data.base : data.plans.length - 1 - data.shown,
  filter: { material: null, period: null, scenario: null },
};
const listeners = [];
const TODAY = "today"; // In place of a plan, it stands for the hauls that were really made.

function update(changes) {
  Object.assign(state, changes);
  listeners.forEach((listener) => listener());
}

// make("td.n", "12") is <td class="n">12</td>.
function make(description, ...children) {
  const [tag, ...classes] = description.split(".");
  const element = document.createElement(tag);
  if (classes.length) element.className = classes.join(" ");
  element.append(...children.filter(Boolean));
  return element;
}

const WHOLE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const THREE_DIGITS = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const TWO_DIGITS = new Intl.NumberFormat("en", { maximumSignificantDigits: 2 });

// Formats a number in the same way as `figure` in planner/formatting.py.
function figure(value) {
  const size = Math.abs(value);
  if (size < 1e-9) return "0";
  return (value < 0 ? "−" : "") + (size >= 100 ? WHOLE : THREE_DIGITS).format(size);
}

const signed = (value) => (value >= 1e-9 ? "+" : "") + figure(value);
const sum = (values) => values.reduce((total, value) => total + value, 0);
const largest = (values) => values.reduce((most, value) => Math.max(most, value), 0);
const planName = (index) => `plan ${index + 1}`;

function distance(metres) {
  return metres < 995 ? `${TWO_DIGITS.format(metres)} m` : `${TWO_DIGITS.format(metres / 1000)} km`;
}

// Decodes delta-encoded numbers. With a stride of 2, the list holds pairs.
function accumulate(steps, stride = 1) {
  const values = [...steps];
  for (let at = stride; at < values.length; at++) values[at] += values[at - stride];
  return values;
}

// Choosing a plan, and everything on the page that follows the choice.

// Choosing the plan that is being compared with leaves the last one in its place, for the time being.
function choose(plan) {
  if (plan < 0 || plan >= data.plans.length || plan === state.plan) return;
  update({ plan, other: plan === state.wantedOther ? state.plan : state.wantedOther });
}

// The browser's history keeps the choice, for a reader who leaves the page and comes back.
function rememberChoice() {
  const { plan, other, wantedOther } = state;
  history.replaceState({ plan, other, wantedOther }, "");
}

function recalledChoice() {
  const plans = Object.values(history.state ?? {});
  // The file may have been written anew meanwhile.
  return plans.every((plan) => plan in data.plans) ? history.state : {};
}

function showPlan() {
  const number = state.plan + 1;
  if (byId("figures").dataset.number !== String(number)) {
    byId("plan").replaceChildren(byId(`plan-${number}`).content.cloneNode(true));
    foldDetail();
  }
  for (const element of all("[data-plan]")) {
    const isChosen = element.dataset.plan === String(number);
    element.classList.toggle("chosen", isChosen);
    if ("only" in element.dataset) element.hidden = !isChosen;
    if (element.matches(".dot")) {
      element.setAttribute("aria-pressed", isChosen);
      element.tabIndex = isChosen ? 0 : -1;
    }
  }
  const card = document.querySelector(".card.chosen");
  const row = card?.parentNode;
  if (row) row.scrollLeft = card.offsetLeft - row.firstElementChild.offsetLeft;
  byId("plan-choice").value = number;
  byId("previous").setAttribute("aria-disabled", number === 1);
  byId("next").setAttribute("aria-disabled", number === data.plans.length);
}

// The pieces were escaped when the page was written, like the rest of its markup.
function showComparison() {
  const { pieces, fragments } = data.comparisons;
  const fragment = fragments[state.other * data.plans.length + state.plan];
  byId("comparison").innerHTML = fragment.map((piece) => pieces[piece]).join("");
  byId("other-choice").value = state.other + 1;
  byId("compared-choice").value = state.plan + 1;
}

function enableChoosing() {
  document.addEventListener("click", (event) => {
    const button = event.target.closest("[data-choose]");
    if (!button) return;
    choose(button.dataset.choose - 1);
    if (button.dataset.goto) goTo(button.dataset.goto);
  });
  for (const plot of all(".plot")) {
    plot.addEventListener("keydown", (event) => {
      const step = { ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1 }[event.key];
      if (!step) return;
      event.preventDefault();
      choose(state.plan + step);
      plot.querySelector(".chosen").focus();
    });
  }
  byId("previous").addEventListener("click", () => choose(state.plan - 1));
  byId("next").addEventListener("click", () => choose(state.plan + 1));
  byId("plan-choice").addEventListener("change", (event) => choose(event.target.value - 1));
  // Neither list of the comparison changes the other, so both may name one plan.
  byId("compare").addEventListener("change", () => {
    const [other, plan] = ["other-choice", "compared-choice"].map((id) => byId(id).value - 1);
    update({ plan, other, wantedOther: other });
  });
  window.addEventListener("hashchange", rememberChoice);
  listeners.push(showPlan, showComparison);
  Object.assign(state, recalledChoice());
}

document.documentElement.classList.add("scripted");
if (data.plans.length > 1) enableChoosing();
if (data.bounds) startMap();
foldDetail();
document.addEventListener("click", unfoldTarget);
unfoldForPrint();
listeners.push(rememberChoice);
update({});

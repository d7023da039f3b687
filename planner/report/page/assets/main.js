// Choosing a plan, and everything on the page that follows the choice.
function goTo(id) {
  const target = byId(id);
  target.tabIndex = -1;
  target.style.outline = "none";
  target.focus({ preventScroll: true });
  target.scrollIntoView();
}

// A plan is never compared with itself: choosing the other one swaps the two.
function choose(plan) {
  if (plan < 0 || plan >= data.plans.length || plan === state.plan) return;
  update({ plan, other: plan === state.other ? state.plan : state.other });
}

function showPlan() {
  const number = state.plan + 1;
  if (byId("figures").dataset.number !== String(number)) {
    byId("plan").replaceChildren(byId(`plan-${number}`).content.cloneNode(true));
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
  all("[data-other-title]").forEach((element) => (element.textContent = planName(state.other)));
  byId("plan-choice").value = number;
  byId("previous").setAttribute("aria-disabled", number === 1);
  byId("next").setAttribute("aria-disabled", number === data.plans.length);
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
  for (const id of ["plan-choice", "compared-choice"]) {
    byId(id).addEventListener("change", (event) => choose(event.target.value - 1));
  }
  byId("other-choice").addEventListener("change", (event) => {
    const other = event.target.value - 1;
    update({ other, plan: other === state.plan ? state.other : state.plan });
  });
  listeners.push(showPlan, showComparison);
}

// Opens the folded parts for printing, since a reader of paper cannot.
function unfoldForPrint() {
  let folded = [];
  window.addEventListener("beforeprint", () => {
    folded.push(...all("details:not([open]):not(.screen-only)"));
    folded.forEach((details) => (details.open = true));
  });
  window.addEventListener("afterprint", () => {
    folded.forEach((details) => (details.open = false));
    folded = [];
  });
}

document.documentElement.classList.add("scripted");
if (data.plans.length > 1) enableChoosing();
if (data.bounds) startMap();
unfoldForPrint();
update({});

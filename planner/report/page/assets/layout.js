// Folding the page's detail, and keeping the reader's place while the page changes.
const IS_PHONE = matchMedia("(max-width: 40rem)").matches;
const HEADINGS = "main :is(h2, section > h3, summary > h3)";

function goTo(id) {
  const target = byId(id);
  target.tabIndex = -1;
  target.style.outline = "none";
  target.focus({ preventScroll: true });
  target.scrollIntoView();
}

// On a phone, a part shows only its heading, and a question its answer too, until it is opened.
function foldDetail() {
  if (!IS_PHONE) return;
  for (const part of all("#plan section:not(#figures), #every-plan, section.notice, .ruled")) {
    if (part.querySelector(":scope > .fold")) continue;
    const heading = part.querySelector(":scope > h3:first-child");
    const detail = [...part.children].filter((child) => !child.matches("h2, .finding, .notice"));
    const summary = heading ? make("summary", heading) : make("summary.screen-only", _("Details"));
    if (!detail.length) continue;
    part.append(make("details.fold", summary, ...detail.filter((child) => child !== heading)));
  }
}

// Opens whatever hides the target of a link, and the target's own detail.
function unfoldTarget(event) {
  const target = byId(event.target.closest('a[href^="#"]')?.hash.slice(1));
  const folds = all(".fold").filter((fold) => fold.contains(target) || fold.parentNode === target);
  folds.forEach((fold) => (fold.open = true));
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

// Each `details` of the chosen plan, by a name that its counterpart in another plan has too.
function planDetails() {
  return all("#plan section").flatMap((part) =>
    [...part.querySelectorAll("details")].map((details, at) => ({
      name: `${part.querySelector("h3").textContent} ${at}`,
      details,
    })),
  );
}

// Makes a change, after which what was open is still open, and what was being used has not moved.
function keepingPlace(change) {
  const top = (element) => element.getBoundingClientRect().top;
  const headings = () =>
    all(HEADINGS).filter(
      (h) => h.offsetParent && !h.closest("details:not([open]) > :not(summary)"),
    );
  const focused = document.activeElement.closest("main :focus:not(.chooser *)");
  const isInView = focused && top(focused) >= 0 && top(focused) < innerHeight;
  const anchor = isInView ? focused : headings().findLast((h) => top(h) < innerHeight / 3);
  const before = anchor && top(anchor);
  const opened = planDetails().flatMap(({ name, details }) => (details.open ? [name] : []));
  change();
  for (const { name, details } of planDetails()) if (opened.includes(name)) details.open = true;
  const now = anchor?.isConnected
    ? anchor
    : headings().find((heading) => heading.textContent === anchor?.textContent);
  if (now) scrollBy(0, Math.round(top(now) - before));
}

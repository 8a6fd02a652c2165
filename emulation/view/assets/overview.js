// What was run and how it went: the top of the page, and its foot.

const VERDICTS = {
  passed: ["good", "✓ Passed"],
  failed: ["bad", "✕ Failed"],
  broke: ["bad", "✕ Broke off"],
  interrupted: ["soft", "Interrupted"],
  unfinished: ["soft", "Not finished"],
  running: ["soft", "Running"],
};

function verdict(run) {
  const [tone, text] = VERDICTS[run.verdict];
  return html("span", {class: `verdict ${tone}`}, text);
}

function themeButton() {
  const root = document.documentElement;
  const toggle = () => {
    const preferred = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
    root.dataset.theme = (root.dataset.theme ?? preferred) === "dark" ? "light" : "dark";
  };
  return html("button", {class: "push soft", id: "theme", click: toggle}, "Light / dark");
}

function check({passed, expect, found}) {
  return [
    html("b", {class: passed ? "good" : "bad"}, passed ? "✓ " : "✕ "), html("code", {}, expect),
    html("span", {class: "soft"}, ` was ${unbroken(found)}`),
  ];
}

function warnings(runs) {
  return runs.map(run => run.warnings.map(text =>
    html("p", {class: "warning"}, runs.length > 1 && html("b", {}, `${run.label}: `), text)));
}

function heading(run, badge) {
  return html("header", {},
    html("div", {class: "row"},
      html("h1", {}, run.name), badge, themeButton(), html("span", {class: "brand"}, "qosnet")),
    run.description && html("p", {}, run.description),
    html("ul", {class: "row facts"}, run.facts.map(text => html("li", {}, text))));
}

const headline = figure => html("li", {}, html("span", {}, figure.label),
  html("strong", {}, say(figure.unit, figure.value)), html("span", {}, figure.detail));

function overview(run) {
  const failedFirst = [...run.expectations].sort((a, b) => a.passed - b.passed);
  return [
    heading(run, verdict(run)),
    warnings([run]),
    html("ul", {class: "card figures"}, run.figures.filter(figure => figure.headline).map(headline)),
    failedFirst.length > 0 &&
      html("ul", {class: "row checks"}, failedFirst.map(entry => html("li", {}, check(entry)))),
  ];
}

function change(figure, first) {
  if (figure.unit === "text" || figure.value == null || first?.value == null) return null;
  const difference = figure.value - first.value;
  if (!difference || (figure.unit !== "share" && !first.value)) return null;
  const size = Math.abs(100 * difference / (figure.unit === "share" ? 1 : first.value)).toFixed(1);
  return html("span", {class: "change"},
    `${difference > 0 ? "+" : "−"}${size}${figure.unit === "share" ? " points" : "%"}`);
}

function comparison(runs, chart) {
  const headings = title => [title, ...runs.map(runLabel)];
  const settings = distinct(runs.flatMap(run => Object.keys(run.settings)))
    .map(key => [key, ...runs.map(run => run.settings[key] ?? "–")])
    .filter(([, ...values]) => distinct(values).length > 1);
  const figures = distinct(runs.flatMap(run => run.figures.map(figure => figure.label))).map(label => {
    const found = runs.map(run => run.figures.find(figure => figure.label === label));
    return [label, ...found.map((figure, index) => figure
      ? [html("b", {}, say(figure.unit, figure.value)), index > 0 && change(figure, found[0])] : "–")];
  });
  const failed = runs.map(run =>
    run.expectations.filter(entry => !entry.passed).map(entry => html("p", {}, check(entry))));
  return [
    html("header", {}, html("div", {class: "row"},
      html("h1", {}, runs.map(run => run.label).join(" vs ")), themeButton(),
      html("span", {class: "brand"}, "qosnet"))),
    warnings(runs),
    html("div", {class: "pair"},
      html("section", {class: "card", id: "figures"},
        table("figures-table", headings("Results"), figures)),
      html("section", {class: "card", id: "differences"},
        table("figures-table", headings("What differs"), [
          ...settings, ["Verdict", ...runs.map(run => [verdict(run), failed[run.index]])],
        ]),
        !settings.length && html("p", {class: "soft"}, "The scenarios are the same."),
        html("p", {class: "soft shared"}, runs[0].facts
          .filter(fact => runs.every(run => run.facts.includes(fact))).join(" · "))),
      chart),
  ];
}

function foot(runs) {
  return html("footer", {}, runs.map(run => [
    run.notes.map(text => html("p", {}, runs.length > 1 && `${run.label}: `, text)),
    html("details", {}, html("summary", {}, `All settings of ${run.label}`),
      html("ul", {class: "settings"}, Object.entries(run.settings).map(([key, value]) =>
        html("li", {}, html("code", {}, `${key}: ${value}`))))),
  ]));
}

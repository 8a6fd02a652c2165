// The slider and the play button.

const PLAY = "M3 1L17 9L3 17Z";
const PAUSE = "M3 1H7.5V17H3ZM10.5 1H15V17H10.5Z";
const WATCHABLE_SECONDS = 30;

class Timeline {
  time = 0;
  #playing = null;  // the pending animation frame

  // `onRest` is called when the user has moved the clock, and it stands still.
  constructor(runs, onTime, onRest) {
    this.end = greatest(runs.map(run => run.end));
    this.onTime = onTime;
    this.onRest = onRest;
    this.slider = html("input", {
      type: "range", min: 0, max: this.end, step: "any", "aria-label": "Time",
      input: () => this.seek(this.slider.valueAsNumber), change: onRest,
    });
    this.clock = html("output");
    this.icon = svg("path", {d: PLAY});
    this.button = html("button", {class: "play", "aria-label": "Play", click: () => this.#toggle()},
      svg("svg", {viewBox: "-2 -2 22 22"}, this.icon));
    const natural = 10 ** Math.ceil(Math.log10((this.end || 1) / WATCHABLE_SECONDS));
    const speeds = [0.01, 0.1, 0.3, 1, 3, 10].map(factor => Number((factor * natural).toPrecision(1)));
    this.speed = choice("Speed", speeds.map(speed => [speed, `${speed}×`]), () => {});
    this.speed.selectedIndex = 3;
    this.element = html("div", {class: "timeline", hidden: this.end > 0 ? null : ""},
      this.button, html("div", {class: "track"}, this.#backdrop(runs), this.slider), this.clock, this.speed);
  }

  // Behind the slider: the bandwidth reserved and carried in the whole network, and the events.
  #backdrop(runs) {
    const most = greatest(runs.flatMap(run => [...run.reserved, ...run.traffic])), x = time => 1000 * time / (this.end || 1);
    const hasTraffic = runs.some(run => run.carried.length);
    const area = (run, key) => polyline([[0, 44], ...run[key].flatMap((rate, frame) =>
      [frame, frame + 1].map(edge => [x(edge * run.end / run.frames), 44 - 40 * rate / most])), [x(run.end), 44]]);
    return [
      svg("svg", {viewBox: "0 0 1000 44", preserveAspectRatio: "none"},
        svg("line", {class: "gridline", x1: 0, x2: 1000, y1: 44, y2: 44}),
        most > 0 && runs.map(run => [
          svg("path", {class: "area", d: area(run, "reserved")}),
          hasTraffic && svg("path", {class: "measured", d: area(run, "traffic")}),
        ]),
        runs.flatMap(run => run.marks).filter(mark => mark.kind !== "note").map(mark => svg("line", {
          class: mark.kind === "fail" ? "fail" : "moment", x1: x(mark.time), x2: x(mark.time), y1: 0, y2: 44,
        }))),
      html("small", {}, [
        say("time", 0),
        most > 0 ? `shaded: reserved${hasTraffic ? "; line: carried;" : ""} on all links, up to ${say("rate", most)}` : "",
        say("time", this.end),
      ].map(text => html("span", {}, text))),
    ];
  }

  seek(time) {
    this.#pause();
    this.#show(time);
  }

  #show(time) {
    this.time = clamp(time, 0, this.end);
    this.slider.value = this.time;
    this.slider.setAttribute("aria-valuetext", this.clock.value = say("moment", this.time));
    this.onTime(this.time);
  }

  #toggle() {
    const rest = () => { this.#pause(); this.onRest(); };
    if (this.#playing) return rest();
    if (this.time >= this.end) this.#show(0);
    this.#label("Pause", PAUSE);
    let before = null;
    const step = now => {
      this.#show(this.time + this.speed.value * (now - (before ?? now)) / 1000);
      before = now;
      if (this.time < this.end) this.#playing = requestAnimationFrame(step);
      else rest();
    };
    this.#playing = requestAnimationFrame(step);
  }

  #pause() {
    cancelAnimationFrame(this.#playing);
    this.#playing = null;
    this.#label("Play", PLAY);
  }

  #label(text, shape) {
    this.button.setAttribute("aria-label", text);
    this.icon.setAttribute("d", shape);
  }
}

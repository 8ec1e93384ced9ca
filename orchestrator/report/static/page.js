// Draw each figure from the JSON that follows it.
"use strict";

const REPLAY_SECONDS = 30;
const SLOWEST_FRAME_MS = 200;
const CLOSE_FRAMES = 10; // of trail in a close-up, where whole paths would be a tangle

/**
 * `sensors` and `links` are as in `drawField`. `rounds`, `truth` and each estimate's `path` have one entry
 * a frame. `tick` is seconds a round, or null. Frames are joined by lines only if `continuous`.
 */
function replay(section, element, { sensors, links, rounds, tick, truth, estimates, continuous }) {
  const control = (selector) => section.querySelector(`.controls ${selector}`);
  const [button, slider, output, closeUp] = ["button", "[type=range]", "output", "[type=checkbox]"].map(control);
  const last = rounds.length - 1;
  // First guesses may lie far outside the field, and must not set its scale.
  const settled = estimates.flatMap(({ path }) => path.slice(Math.floor(last / 10)));
  const bounds = boundsOf([...sensors.map((sensor) => sensor.position), ...(truth.some(known) ? truth : settled)]);
  let playing = null;

  function show(frame) {
    slider.value = frame;
    const seconds = tick ? ` · ${((rounds[frame] - 1) * tick).toFixed(1)} s` : "";
    output.textContent = `Round ${rounds[frame].toLocaleString("en")}${seconds}`;
    // The first round is played before any reading, so no trail starts there.
    const first = Math.max(Math.min(frame, 1), closeUp.checked ? frame - CLOSE_FRAMES : 0);
    const trail = (path) => path.slice(continuous ? first : frame, frame + 1);
    drawField(element, {
      sensors,
      links,
      bounds,
      closeUp: closeUp.checked,
      truth: continuous ? (closeUp.checked ? trail(truth) : truth) : [],
      target: truth[frame],
      estimates: estimates.map((estimate) => ({ ...estimate, trail: trail(estimate.path) })),
    });
  }

  function pause() {
    cancelAnimationFrame(playing);
    playing = null;
    button.textContent = "Play";
  }

  function play() {
    const first = slider.valueAsNumber < last ? slider.valueAsNumber : 0;
    const frameMs = Math.min((1000 * REPLAY_SECONDS) / rounds.length, SLOWEST_FRAME_MS);
    const began = performance.now();
    button.textContent = "Pause";
    (function step() {
      const frame = Math.min(first + Math.floor((performance.now() - began) / frameMs), last);
      if (frame !== slider.valueAsNumber) show(frame);
      if (frame < last) playing = requestAnimationFrame(step);
      else pause();
    })();
  }

  slider.max = last;
  slider.addEventListener("input", () => {
    pause();
    show(slider.valueAsNumber);
  });
  closeUp.addEventListener("change", () => show(slider.valueAsNumber));
  button.addEventListener("click", () => (playing === null ? play() : pause()));
  show(last);
}

for (const element of document.querySelectorAll(".plot")) {
  const section = element.parentElement;
  const spec = JSON.parse(element.nextElementSibling.textContent);
  if (section.classList.contains("map")) replay(section, element, spec);
  else draw(element, spec.data, spec.layout);
}

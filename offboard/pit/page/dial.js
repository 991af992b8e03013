// A slider for something that the car may also change. It shows the car's figure, except while it is being set.

import { element, reading } from "./readings.js";

const SETTLING_MS = 1000; // For this long after a move, the car's figure may still be the old one.

export class Dial {
  // `chosen` turns the slider into a setting, `words` a setting into text, and `send` posts one.
  constructor(id, { chosen, words, send }) {
    Object.assign(this, { id, chosen, words, slider: element(id), movedAt: -Infinity });
    this.slider.addEventListener("input", () => (this.movedAt = performance.now()));
    this.slider.addEventListener("change", () => {
      this.movedAt = performance.now();
      send(chosen(this.slider));
    });
  }

  // No setting is the slider's top end.
  show(setting) {
    const { slider } = this;
    const held = slider.matches(":active") || performance.now() < this.movedAt + SETTLING_MS;
    if (!held) slider.value = setting ?? slider.max;
    reading(`${this.id}-text`, this.words(held ? this.chosen(slider) : setting));
  }
}

// Answers that are fetched only while a panel shows them.

const RETRY_MS = 3000;

export class Questions {
  #slots = new Map();

  constructor(changed) {
    this.changed = changed;
  }

  /**
   * The last answer about `subject`, as {value} or {error}, or {} while the first is on its way. It is asked for again
   * once it is `freshMs` old, or `version` has changed. Each name has one subject, and one request, at a time.
   */
  ask(name, subject, fetchAnswer, freshMs, version = null) {
    if (!this.#slots.has(name)) this.#slots.set(name, { answer: {} });
    const slot = this.#slots.get(name);
    const isCurrent = slot.subject === subject && slot.version === version && performance.now() < slot.until;
    if (!isCurrent && !slot.isBusy) {
      slot.isBusy = true;
      fetchAnswer()
        .then(
          (value) => ({ value }),
          (error) => ({ error }),
        )
        .then((answer) => {
          const until = performance.now() + (answer.error ? Math.min(freshMs, RETRY_MS) : freshMs);
          Object.assign(slot, { subject, version, answer, until, isBusy: false });
          this.changed();
        });
    }
    return slot.subject === subject ? slot.answer : {};
  }
}

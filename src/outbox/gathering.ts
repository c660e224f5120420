/** Nothing beside a provider's own delay, and about what a commit costs. */
const PATIENCE_MS = 2;

/** Holds a request's answer back for a moment while others are due, so that one commit takes all. */
export class Gathering {
  #underWay = 0;
  #release: (() => void) | undefined;
  #released: Promise<void> | undefined;

  /** `request` must not reject. */
  async join<T>(request: Promise<T>): Promise<T> {
    this.#underWay++;
    const answer = await request;
    const released = this.#released;
    if (--this.#underWay === 0) this.#release?.();
    await (this.#underWay ? this.#released ??= this.#wait() : released);
    return answer;
  }

  #wait(): Promise<void> {
    return new Promise((resolve) => {
      const release = this.#release = (): void => {
        clearTimeout(timer);
        this.#release = this.#released = undefined;
        resolve();
      };
      const timer = setTimeout(release, PATIENCE_MS);
    });
  }
}

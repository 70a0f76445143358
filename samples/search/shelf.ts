import { LibraryServant } from './gen/search.js';

export default class Shelf extends LibraryServant {
  add(texts: string[]): void {
    for (const text of texts) this.documents.push(text);
  }

  /** All the replies to one call come from one view, so the shares neither overlap nor leave anything out. */
  find(word: string): number[] {
    const { rank, members } = this.$context.view;
    const hits: number[] = [];
    for (let number = rank; number < this.documents.length; number += members.length) {
      if (this.documents[number]?.split(' ').includes(word)) hits.push(number);
    }
    return hits;
  }
}

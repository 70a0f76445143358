import { criteriaStory, partitionStory } from './partition-story.js';
import { anyFaultsWithDetector, badLinks } from './detector-stories.js';
import type { Verdict } from './run-seed.js';
import type { Scene } from './scene.js';
import { servicesStory } from './services-story.js';
import { subscribersStory } from './subscribers-story.js';
import { zonesStory } from './zones-story.js';

/** One run of an optional feature under random faults. It puts what its checkers find in `scene.problems`. */
export type Story = (scene: Scene, tally: Verdict['tally']) => Promise<void>;

export const STORY_CYCLE = 23;

/** For odd seeds, by their remainder in the cycle. A seed with no story here plays the main one. */
export const stories: Record<number, Story> = {
  0: servicesStory,
  1: servicesStory,
  2: subscribersStory,
  3: anyFaultsWithDetector,
  4: badLinks,
  5: partitionStory,
  6: criteriaStory,
  7: zonesStory,
};

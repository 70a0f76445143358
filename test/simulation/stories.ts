import { criteriaStory, partitionStory } from './partition-story.js';
import { anyFaultsWithDetector, badLinks } from './detector-stories.js';
import type { Verdict } from './run-seed.js';
import type { Scene } from './scene.js';
import { servicesStory } from './services-story.js';
import { subscribersStory } from './subscribers-story.js';
import { zonesStory } from './zones-story.js';

/** One run of an optional feature under random faults. It puts what its checkers find in `scene.problems`. */
export type Story = (scene: Scene, tally: Verdict['tally']) => Promise<void>;

/** Seeds 0 to 7 of each 23 are for these. One with no story here plays the main one. */
export const STORY_CYCLE = 23;

export const stories: Record<number, Story> = {
  // 0 and 1: group services
  0: servicesStory,
  1: servicesStory,

  // 2: subscribers, and source and target groups
  2: subscribersStory,

  // 3 and 4: the detector and its relay
  3: anyFaultsWithDetector,
  4: badLinks,

  // 5 and 6: sticky membership and activity criteria
  5: partitionStory,
  6: criteriaStory,

  7: zonesStory,
};

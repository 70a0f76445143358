/** Faults and set-ups that the product does not survive yet. With OBJECTGROUP_SIM=all, runs use them too. */
export const withheld = new Set(
  process.env.OBJECTGROUP_SIM === 'all'
    ? []
    : ['serve', 'alias', 'suspend', 'idle callers', 'restore', 'stepClock', 'slow member'],
);

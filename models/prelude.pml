/* Sets of small numbers as bit masks, and the two kinds of check that the runner knows by name. */

#define ONLY(i) (1 << (i))
#define FIRST(n) (ONLY(n) - 1)
#define HAS(set, i) (((set) >> (i)) & 1)
#define WITHOUT(set, i) ((set) & ~ONLY(i))
#define SUBSET(part, whole) (((part) & ~(whole)) == 0)
#define SIZE(set) (HAS(set, 0) + HAS(set, 1) + HAS(set, 2) + HAS(set, 3) + HAS(set, 4))
#define LOWEST(set) (HAS(set, 0) -> 0 : (HAS(set, 1) -> 1 : (HAS(set, 2) -> 2 : (HAS(set, 3) -> 3 : 4))))
#define EACH(i, n) for (i : 0 .. (n) - 1)

/* One option of an `if` or `do` for each number below n, which is at most 5. */
#define OPTION(i, n, guard, action) :: d_step { i < n && guard(i) -> action(i) }
#define FOR_ANY(n, guard, action) \
  OPTION(0, n, guard, action) OPTION(1, n, guard, action) OPTION(2, n, guard, action) \
  OPTION(3, n, guard, action) OPTION(4, n, guard, action)

/* Spin reports the text of a failed assertion, so each property is a hidden variable that bears its name. */
#define PROPERTY(name) hidden byte name = 1
#ifdef ONLY_PROPERTY
#define CHECK(property, condition) property = (condition); assert(ONLY_PROPERTY)
#else
#define CHECK(property, condition) property = (condition); assert(property)
#endif

/* A situation that the search must reach, or the properties could hold only because nothing happens. */
#ifdef WITNESSES
#define WITNESS(name, condition) \
  if \
  :: (condition) -> c_code { static int seen; if (!seen) puts("reached " #name); seen = 1; } \
  :: else \
  fi
#else
#define WITNESS(name, condition) skip
#endif

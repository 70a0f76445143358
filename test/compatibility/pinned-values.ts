// Everything besides frames that two releases must agree on: numbers, codes, paths, digests and text formats. Each
// entry is computed once by a release, for its golden file, and again by today's code in every test run.

const bytes = (text: string) => Buffer.from(text);

/** An object may gain keys in a later release. */
const CONSTANTS = {
  'gateway/call-metadata': ['GROUP', 'STYLE', 'KEY', 'LOCAL'],
  'gateway/error-status': ['EXCEPTION', 'COMPLETED', 'DOMAIN'],
  'naming/group-records': ['GROUPS'],
  'naming/name-server': ['META', 'GENERATION', 'FOUNDED'],
  'naming/name-tree': ['NAMES'],
  'naming/naming-services': ['NAMING_GROUP'],
  'orb/calls/protocol': ['Status', 'EVERYONE'],
  'orb/link/handshake': ['PROTOCOL_VERSION'],
  'orb/types/any-format': ['ANY'],
  'runtime/coordinators/engine-url': ['DEFAULT_PREFIX'],
  'runtime/replica/batch-runs': ['DESTROY', 'REFUSED'],
  'runtime/replica/key-table': ['DERIVED'],
  'runtime/replica/state-digest': ['DIGEST'],
  'runtime/services/protocol': ['STAY_LABEL', 'ATTRIBUTES_LABEL'],
  'runtime/services/wording': ['EXPELLED'],
  'runtime/sources/reflection': ['ANCHOR_LABEL', 'CAST_OUT'],
  'runtime/sources/standing-call': ['STANDING'],
  'runtime/storage/manifest': ['MANIFEST', 'TITLE'],
  'runtime/toolkit/engines/coordinated': ['VIEWS', 'PROCESSES', 'META', 'STORE_ID'],
  'runtime/toolkit/order/lanes': ['Role'],
  'runtime/toolkit/peers/detector/protocol': ['FEATURE'],
  'runtime/toolkit/peers/peer-link': ['CROSSED'],
  'runtime/toolkit/port': ['Layer'],
};

const POLICIES = [
  {},
  { toolkit: 'groupz', replication: 'coordinator-cohort', services: true, source: 'base' },
  { stack: 'causal' },
  { stack: 'fifo' },
  { stack: 'TOTAL:MBRSHIP:FRAG(size=65536):COM', sticky: true },
  { activity: 'partitionable' },
  { activity: { atLeast: 2, requires: ['b', 'a'], partitionable: true } },
  { services: { voteOn: ['state', 'join'], phaseTimeoutMs: 5, defaultVote: 'approve', responsivenessMs: 700 } },
];

const ANY_VALUES = [
  ...[null, true, 1.5, 'text', '\ud800', 7n, new Uint8Array([1, 2]), new Date(86_400_000), [1, 'two']],
  ...[new Map([['k', 1]]), new Set([3]), { a: 1, b: [2] }, Object.assign(Object.create(null), { c: 3 })],
];

const EXCEPTION_NAMES = `TRANSIENT TIMEOUT CANCELLED BAD_PARAM BAD_OPERATION BAD_INV_ORDER MARSHAL INV_OBJREF
  OBJECT_NOT_EXIST NO_RESOURCES NO_MAJORITY NO_PERMISSION INITIALIZE UNKNOWN COLLISION`.split(/\s+/);

const PROFILE = { groupId: 'g', ids: ['IDL:A:1.0'], addresses: ['a:1'], registry: ['n:2'], policy: '{"sticky":true}' };

/** Pure functions, each with the lists of arguments that it is called with. */
const FUNCTIONS = {
  'naming/name-tree#tableOf': [
    [[]],
    [
      [
        { id: 'a/b', kind: 'c' },
        { id: 'd.e', kind: '' },
      ],
    ],
  ],
  'orb/calls/protocol#encodeFailure': [[{ name: 'TIMEOUT', message: 'late', completed: 'maybe' }]],
  'orb/labels#publicMember': [[{ id: 'p.1', address: 'a:1', labels: { name: 'n', zone: 'z', site: 's' } }]],
  'orb/link/framing#toPackets': [[[[bytes('ab'), bytes('c')], [bytes('defg')]], 6]],
  'orb/link/principal#sealOf': [[{ fingerprint: '0123456789abcdef'.repeat(4) }]],
  'orb/reference-string#formatReference': [[PROFILE]],
  'orb/types/any#encodeAny': ANY_VALUES.map((value) => [value]),
  'orb/types/fingerprint#fingerprint': [...ANY_VALUES, 'x'.repeat(2000), Array(600).fill(1)].map((value) => [value]),
  'runtime/boa/peer-screen#markOf': [['a:1']],
  'runtime/boa/policy#formatPolicy': POLICIES.map((policy) => [policy]),
  'runtime/coordinators/segment#toSegment': [[''], ['.a/b c:é\u20ac_-.']],
  'runtime/coordinators/zookeeper/journal-nodes#nodePath': [['/journal', 42]],
  'runtime/coordinators/zookeeper/key-nodes#decodeKey': [[bytes('version\nvalue\nmore')]],
  'runtime/coordinators/zookeeper/key-nodes#operationsFor': [['/table/key', { version: 'v1' }]],
  'runtime/replica/key-table#digestOf': [['append', bytes('body')]],
  'runtime/services/attributes#formatAttributes': [[{ b: 1, a: 'two', c: true }]],
  'runtime/storage/blocks#blockOf': [['log-a.og', 32, [bytes('ab'), bytes('c')]]],
  'runtime/toolkit/adaptor#lineageOf': [
    ['p.1', undefined],
    ['p.1', { history: 'q.2', viewId: 7 }],
  ],
  'runtime/toolkit/membership/register#backgroundLabel': [[{ state: 'folder', was: 'p.1', viewId: 3, registered: [] }]],
  'runtime/toolkit/peers/protocol#processOf': [['a.b.12']],
};

async function sampleSchema(find) {
  const { files } = (await find('idl/compile#compile'))(['test/compatibility/pinned.idl']);
  return files.flatMap(await find('codegen/schemas#generateSchemas'))[0];
}

/** By name. Each takes a function that finds a declaration in the build under test. */
export const PINNED_VALUES = {
  ...Object.fromEntries(
    Object.entries(CONSTANTS)
      .flatMap(([path, names]) => names.map((name) => `${path}#${name}`))
      .map((location) => [location, (find) => find(location)]),
  ),
  ...Object.fromEntries(
    Object.entries(FUNCTIONS).map(([location, calls]) => [
      location,
      async (find) => {
        const compute = await find(location);
        return calls.map((values) => compute(...values));
      },
    ]),
  ),
  async 'the gRPC method of a link'(find) {
    const { path, requestSerialize, responseSerialize } = (await find('orb/link/grpc-service#linkService')).Open;
    return [path, requestSerialize({ data: bytes('out') }), responseSerialize({ data: bytes('back') })];
  },
  async 'the names of system exceptions'(find) {
    const rebuild = await find('orb/exceptions#systemException');
    return EXCEPTION_NAMES.map((name) => rebuild(name, '', 'no').name);
  },
  async 'the numbers of $context.random'(find) {
    const random = (await find('orb/seeded-random#seededRandom'))('seed');
    return Array.from({ length: 3000 }, random).filter((_, index) => index < 5 || index % 500 === 499);
  },
  async 'a stored value'(find) {
    const codec = await find('naming/name-tree#node');
    return (await find('orb/link/stored-value#writeValue'))(codec, codec.decode(Buffer.from('0a030a0178', 'hex')));
  },
  'the schema of an interface': sampleSchema,
  async 'the arguments, results and exceptions of operations'(find) {
    const { operations } = (await find('orb/types/schema#interfaceFromSchema'))(await sampleSchema(find));
    const [scalars, composites] = [operations.get('scalars'), operations.get('composites')];
    const [Refused] = scalars.signature.raises;
    const point = { x: 1, y: -2 };
    const [word, place] = [
      { kind: 'word', value: 'w' },
      { kind: 'point', value: point },
    ];
    return [
      [...operations.keys()].sort(),
      scalars.encodeArguments([true, -2, 3, -4n, 5.5, 6.25, 'g', 'h', 'j']),
      scalars.encodeResult({ $return: 1, i: 2, j: 'three' }),
      scalars.encodeException(new Refused({ why: 'no', code: 7 })),
      composites.encodeArguments(['blue', point, bytes('c'), [4, -5], new Map([['e', point]]), word, [7]]),
      composites.encodeResult(place),
    ];
  },
};

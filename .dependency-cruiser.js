// Which source folders may import which. Type imports and dynamic imports count. `npm run lint` checks the rules.

const GCS = ['orb/**', 'runtime/gcs/**'];
const CORE = [...GCS, 'runtime/policy', 'runtime/replica', 'runtime/security', 'runtime/member'];

/**
 * Each folder, and the folders that it may import. A row covers the folder's own files and not its subfolders, and
 * `a/**` means `a` and all its subfolders. A row may name only rows above it, so the table cannot hold a cycle.
 */
// prettier-ignore
const MAY_IMPORT = {
  'idl':                   [],
  'idl/text':              ['idl'],
  'idl/diagnostics':       ['idl', 'idl/text'],
  'idl/preprocess':        ['idl', 'idl/text', 'idl/diagnostics'],
  'idl/syntax':            ['idl', 'idl/text', 'idl/diagnostics', 'idl/preprocess'],
  'idl/check':             ['idl', 'idl/text', 'idl/diagnostics', 'idl/preprocess', 'idl/syntax'],
  'idl/compiler':          ['idl', 'idl/text', 'idl/diagnostics', 'idl/preprocess', 'idl/syntax', 'idl/check'],
  'codegen':               ['idl'],

  'orb':                   [],
  'orb/wire':              ['orb'],
  'orb/object':            ['orb', 'orb/wire'],
  'orb/marshal':           ['orb', 'orb/object'],
  'orb/marshal/proto':     ['orb', 'orb/object', 'orb/marshal'],
  'orb/protocol':          ['orb', 'orb/wire', 'orb/object', 'orb/marshal'],
  'orb/environment':       ['orb', 'orb/object'],
  'orb/async':             ['orb/environment'],
  'orb/transport':         ['orb', 'orb/wire', 'orb/object', 'orb/environment', 'orb/async'],
  'orb/client':            ['orb', 'orb/wire', 'orb/object', 'orb/marshal', 'orb/protocol', 'orb/environment',
                            'orb/async', 'orb/transport'],
  'generated.ts':          ['orb/object', 'orb/marshal'],

  'runtime/gcs':           ['orb/**'],
  'runtime/gcs/peers':     ['orb/**', 'runtime/gcs'],
  'runtime/gcs/layers':    ['orb/**', 'runtime/gcs', 'runtime/gcs/peers'],
  'runtime/gcs/order':     ['orb/**', 'runtime/gcs'],
  'runtime/gcs/consensus': ['orb/**', 'runtime/gcs', 'runtime/gcs/peers'],
  'runtime/gcs/membership': ['orb/**', 'runtime/gcs', 'runtime/gcs/peers', 'runtime/gcs/layers', 'runtime/gcs/order',
                            'runtime/gcs/consensus'],
  'runtime/policy':        GCS,
  'runtime/replica':       [...GCS, 'runtime/policy'],
  'runtime/security':      [...GCS, 'runtime/policy', 'runtime/replica'],
  'runtime/member':        [...GCS, 'runtime/policy', 'runtime/replica', 'runtime/security'],
  'runtime/admin':         CORE,

  'runtime/engines':           GCS,
  'runtime/engines/etcd':      ['orb/**', 'runtime/engines'],
  'runtime/engines/zookeeper': ['orb/**', 'runtime/engines'],
  'runtime/engines/drivers':   ['orb/**', 'runtime/engines', 'runtime/engines/etcd', 'runtime/engines/zookeeper'],

  'runtime/features/cohort':             CORE,
  'runtime/features/durability/storage': CORE,
  'runtime/features/durability':         [...CORE, 'runtime/features/durability/storage'],
  'runtime/features/groupz':             [...CORE, 'runtime/engines'],
  'runtime/features/partitions':         CORE,
  'runtime/features/relay':              CORE,
  'runtime/features/services':           CORE,
  'runtime/features/watch':              CORE,
  'runtime/features/sources':            [...CORE, 'runtime/features/services', 'runtime/features/watch'],
  'runtime/features/weak-order':         CORE,
  'runtime/features/zones':              CORE,
  'runtime/features.ts':                 [...CORE, 'runtime/engines', 'runtime/features/**'],

  'naming/gen':            ['generated.ts'],
  'naming':                ['orb/**', 'runtime/**', 'naming/gen'],
  'gateway':               CORE,
  'init':                  ['orb/**', 'runtime/**', 'naming/**', 'gateway'],
  'index.ts':              ['orb/**', 'runtime/**', 'naming/**', 'init'],
  'testing':               ['orb/**', 'runtime/**', 'naming/**', 'init'],
  'cli':                   ['idl/compiler', 'codegen', 'orb/**', 'runtime/**', 'naming', 'gateway', 'init'],

  'samples/**':            [], // Samples import the package by its name, as a user does.
  'bench/**':              ['orb', 'init', 'index.ts', 'samples/**'],
  'models':                [],
  'scripts':               ['idl/compiler', 'codegen', 'runtime/policy'],
};

/**
 * The only folders whose files may form a cycle, because IDL's types are recursive: an interface has operations, whose
 * values hold references and typed values, which have interfaces.
 */
const RECURSIVE = '^orb/(object|marshal)/[^/]+$';

/** A pattern for the paths of the files that a name in the table covers. */
function filesOf(name) {
  if (name.endsWith('/**')) return `^${name.slice(0, -2)}`;
  return name.endsWith('.ts') ? `^${name.replace('.', '[.]')}$` : `^${name}/[^/]+$`;
}

/** Throws unless each name in each row stands for one or more rows, all of them above that row. */
function checkOrder(table) {
  const rows = Object.keys(table);
  for (const [index, row] of rows.entries()) {
    for (const name of table[row]) {
      const named = rows.filter((each) => each === name || (name.endsWith('/**') && `${each}/`.match(filesOf(name))));
      if (named.length === 0 || named.some((each) => rows.indexOf(each) >= index)) {
        throw new Error(`The row for ${row} names ${name}, but a row may name only rows above it.`);
      }
    }
  }
}

checkOrder(MAY_IMPORT);

export default {
  forbidden: [
    ...Object.entries(MAY_IMPORT).map(([row, allowed]) => ({
      name: `imports-of-${row}`,
      severity: 'error',
      from: { path: filesOf(row) },
      to: { dependencyTypes: ['local'], pathNot: [row, ...allowed].map(filesOf) },
    })),
    {
      name: 'folder-missing-from-table',
      severity: 'error',
      from: {},
      // This form of rule needs a count. It finds even a file that imports nothing and that nothing imports.
      module: {
        path: '^(?!node_modules/).*[.]ts$',
        pathNot: Object.keys(MAY_IMPORT).map(filesOf),
        numberOfDependentsLessThan: 100,
      },
    },
    {
      name: 'file-cycle',
      severity: 'error',
      from: { pathNot: RECURSIVE },
      to: { circular: true },
    },
    {
      name: 'gcs-knows-no-idl',
      severity: 'error',
      from: { path: '^runtime/gcs/' },
      to: { path: '^orb/(object|marshal|protocol|client)/', pathNot: '^orb/object/(view|labels|layer-dump)[.]ts$' },
    },
    {
      name: 'gcs-does-no-io',
      comment: 'Group communication reaches the network and the clock only through the Environment that it is given.',
      severity: 'error',
      from: { path: '^runtime/gcs/' },
      to: { pathNot: ['^runtime/', '^orb/(?!transport/(grpc|tls|single|own)-|environment/system-)', '^(node:)?zlib$'] },
    },
  ],
  options: {
    tsPreCompilationDeps: true,
    exclude: '^(dist|tmp|test|[.]git)/',
    doNotFollow: 'node_modules',
  },
};

import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import tseslint from 'typescript-eslint';

/** Each folder, and the only folders of ours that it may import. */
const mayImport = {
  idl: [],
  codegen: ['idl'],
  orb: [],
  runtime: ['orb'],
  naming: ['orb', 'runtime'],
  gateway: ['orb', 'runtime'],
  testing: ['orb', 'runtime', 'naming'],
  samples: [],
};
const folders = [...Object.keys(mayImport), 'cli', 'bench', 'test'];

const forbid = (files, regex, message) => ({
  files: [files],
  rules: { 'no-restricted-imports': ['error', { patterns: [{ regex, message }] }] },
});

const oneWayImports = Object.entries(mayImport).map(([folder, allowed]) => {
  const others = folders.filter((other) => other !== folder && !allowed.includes(other));
  const roots = folder === 'testing' ? '' : '|(index|compose|generated)\\.js$';
  const regex = `^(\\.\\./)+((${others.join('|')})/${roots})`;
  return forbid(`${folder}/**`, regex, `${folder}/ may import only: ${allowed.join(', ') || 'its own files'}.`);
});

export default defineConfig(
  { ignores: ['dist', 'tmp', '**/gen'] },
  js.configs.recommended,
  tseslint.configs.strictTypeChecked,
  {
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-module-boundary-types': 'error',
      '@typescript-eslint/no-confusing-void-expression': [
        'error',
        { ignoreArrowShorthand: true, ignoreVoidReturningFunctions: true },
      ],
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      '@typescript-eslint/switch-exhaustiveness-check': ['error', { considerDefaultExhaustiveForUnions: true }],
    },
  },
  oneWayImports,
  forbid(
    'runtime/gcs/**',
    '^(\\.\\./)+(orb/(types|calls)/|(boa|replica)/)|^node:(?!zlib$)|grpc',
    'The toolkit knows bytes and views: no IDL, and no I/O of its own.',
  ),
  {
    files: ['test/**', '*.js'],
    extends: [tseslint.configs.disableTypeChecked],
    rules: { '@typescript-eslint/explicit-module-boundary-types': 'off' },
  },
);

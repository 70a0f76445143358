import { status as Code, type Server, type ServerDuplexStream } from '@grpc/grpc-js';
import type { EventLogger } from '../orb/log-events.js';
import type { Authorizer } from '../runtime/security/authorizer.js';
import type { Catalogue } from './catalogue.js';
import { ClientRights } from './client-rights.js';
import { protoFileOf, readProtoFile, type ProtoFile } from './proto-file.js';
import { HEALTH, REFLECTION } from './standard-service.js';

/** At most one of the questions is set. */
interface Request {
  readonly host?: string;
  readonly file_by_filename?: string;
  readonly file_containing_symbol?: string;
  readonly file_containing_extension?: object;
  readonly all_extension_numbers_of_type?: string;
  readonly list_services?: string;
}

const STANDARD = [HEALTH, REFLECTION];
const STANDARD_FILES = STANDARD.map(({ file }) => readProtoFile(file));

/** Adds server reflection. @grpc/reflection cannot find a service that has no package, or one that is added later. */
export function addReflection(
  server: Server,
  catalogue: Catalogue,
  authorizer: Authorizer | undefined,
  logger: EventLogger,
): void {
  const serve = (stream: ServerDuplexStream<Request, object>): void => {
    const rights = new ClientRights(authorizer, stream);
    const answerOrFail = (request: Request): object => {
      try {
        return answer(catalogue, request, rights);
      } catch (error) {
        logger.error({ event: 'callback.failed', err: error }, 'could not answer a request for reflection');
        return { error_response: { error_code: Code.INTERNAL, error_message: 'the request met an internal error' } };
      }
    };
    stream.on('data', (request: Request) => {
      const response = { valid_host: request.host, original_request: request, ...answerOrFail(request) };
      if (!stream.write(response)) stream.pause();
    });
    stream.on('drain', () => stream.resume());
    stream.on('end', () => stream.end());
  };
  for (const method of Object.values(REFLECTION.definition)) {
    const alpha = { ...method, path: method.path.replace('.v1.', '.v1alpha.') };
    server.addService({ method, alpha }, { method: serve, alpha: serve });
  }
}

function answer(catalogue: Catalogue, request: Request, rights: ClientRights): object {
  const entries = [...catalogue.entries.values()]
    .map((entry) => rights.narrow(entry))
    .filter(({ groups }) => groups.length > 0);
  if (request.list_services !== undefined) {
    return { list_services_response: { service: [...entries, ...STANDARD].map(({ name }) => ({ name })) } };
  }
  const files = [...entries.map(({ type }) => protoFileOf(type)), ...STANDARD_FILES];
  const declaring = (symbol: string): ProtoFile | undefined => files.find(({ symbols }) => symbols.has(symbol));
  const { file_by_filename: fileName, file_containing_symbol: symbol, all_extension_numbers_of_type: type } = request;
  if (fileName !== undefined)
    return fileResponse(
      files.find(({ name }) => name === fileName),
      fileName,
    );
  if (symbol !== undefined) return fileResponse(declaring(symbol), symbol);
  if (type !== undefined)
    return declaring(type) ? { all_extension_numbers_response: { base_type_name: type } } : notFound(type);
  if (request.file_containing_extension) return notFound('the extension');
  return { error_response: { error_code: Code.INVALID_ARGUMENT, error_message: 'the request asks for nothing' } };
}

function fileResponse(file: ProtoFile | undefined, wanted: string): object {
  return file ? { file_descriptor_response: { file_descriptor_proto: [file.bytes] } } : notFound(wanted);
}

function notFound(wanted: string): object {
  return { error_response: { error_code: Code.NOT_FOUND, error_message: `${wanted} is not known here` } };
}

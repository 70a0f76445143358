import { context, propagation, ROOT_CONTEXT, SpanKind, SpanStatusCode, trace, type Span } from '@opentelemetry/api';
import { W3CTraceContextPropagator } from '@opentelemetry/core';
import { NodeTracerProvider, type SpanProcessor } from '@opentelemetry/sdk-trace-node';
import type { CallerInterceptor, InterceptedCall, Interceptors, ServantInterceptor } from 'objectgroup';

export const tracer = trace.getTracer('objectgroup-sample');

/** The client span's context goes into the call's metadata, as `traceparent`. */
const traceCaller: CallerInterceptor = (call, next) =>
  tracer.startActiveSpan(nameOf(call), { kind: SpanKind.CLIENT }, (span) => {
    const metadata: Record<string, string> = {};
    propagation.inject(context.active(), metadata);
    return finish(span, next(metadata));
  });

/** The span is active while the method runs, so spans and calls that the method starts are its children. */
const traceServant: ServantInterceptor = (call, next) => {
  const parent = propagation.extract(ROOT_CONTEXT, call.metadata);
  const options = { kind: SpanKind.SERVER, attributes: { 'objectgroup.rank': call.rank } };
  return tracer.startActiveSpan(nameOf(call), options, parent, (span) => finish(span, next()));
};

export const interceptors: Interceptors = { caller: [traceCaller], servant: [traceServant] };

function nameOf(call: InterceptedCall): string {
  return `${call.interface}/${call.operation}`;
}

async function finish(span: Span, result: Promise<unknown>): Promise<void> {
  try {
    await result;
  } catch (error) {
    span.setStatus({ code: SpanStatusCode.ERROR, message: String(error) });
  }
  span.end();
}

/** Gives `print` a line for each span that ends. A real service would export them over OTLP instead. */
export function startTelemetry(print: (line: string) => void): void {
  const printer: SpanProcessor = {
    onStart: () => undefined,
    onEnd(span) {
      const { traceId, spanId } = span.spanContext();
      const ids = `trace ${traceId} span ${spanId} parent ${span.parentSpanContext?.spanId ?? 'none'}`;
      print(`${ids} ${SpanKind[span.kind]} ${span.name} ${span.status.message ?? 'ok'}`);
    },
    forceFlush: () => Promise.resolve(),
    shutdown: () => Promise.resolve(),
  };
  const provider = new NodeTracerProvider({ spanProcessors: [printer] });
  provider.register({ propagator: new W3CTraceContextPropagator() });
}

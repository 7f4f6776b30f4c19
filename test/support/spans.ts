/** The spans in what an OTLP/HTTP JSON endpoint has received, with their attributes as plain objects. */
export function spansIn(requests) {
  const plain = (attributes = []) =>
    Object.fromEntries(attributes.map(({ key, value }) => [key, value.stringValue ?? Number(value.intValue)]));
  return requests
    .flatMap(({ body }) => JSON.parse(body).resourceSpans)
    .flatMap(({ resource, scopeSpans }) =>
      scopeSpans
        .flatMap(({ spans }) => spans)
        .map((span) => ({ ...span, attributes: plain(span.attributes), resource: plain(resource.attributes) })),
    );
}

export const APP_TRACE = '4bf92f3577b34da6a3ce929d0e0e4736';
export const APP_SPAN = '00f067aa0ba902b7';
export const traceparent = `00-${APP_TRACE}-${APP_SPAN}-01`;

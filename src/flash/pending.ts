import { isSettled } from "../bytes/deferred.ts";
import { Source } from "../bytes/source.ts";

/** `source` with zeros for the signatures that are still to be made, so that it can be searched. */
export function withoutPending(source: Source): Source {
  if (isSettled(source)) return source;
  return Source.join(source.spans.map(({ store, offset, length }) => {
    const span = Source.over(store, length, offset);
    return isSettled(span) ? span : Source.fill(length);
  }));
}

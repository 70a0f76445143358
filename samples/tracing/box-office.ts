import { BoxOfficeServant, SOLD_OUT } from './gen/tracing.js';
import { startTelemetry } from './telemetry.js';

// `objectgroup serve` gives these to `init`.
export { interceptors } from './telemetry.js';

const SEATS = 10;

startTelemetry(console.log);

export default class Theatre extends BoxOfficeServant {
  reserve(seats: number): number {
    if (this.sold + seats > SEATS) throw new SOLD_OUT();
    return (this.sold += seats);
  }
}

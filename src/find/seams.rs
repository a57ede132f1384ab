//! Joining the events of the stretches of a signal, so that each is listed once.
//!
//! Both stretches at a seam see an event there, and rounding may make them put it a value apart.

use std::ops::Range;

use ocdl_math::Event;

use crate::Model;

/// Two stretches agree on an event's place to one part in so many of a filter.
const AGREEMENT: usize = 8;

/// Some columns of a signal, with their events and those around them, from left to right.
pub(crate) struct Stretch {
    pub columns: Range<usize>,
    pub events: Vec<Event>,
}

pub(crate) struct Seams {
    slack: usize,
    /// The events near the end of the last stretch, on either side of it.
    pending: Vec<Event>,
}

impl Seams {
    pub fn new(model: &Model) -> Self {
        Self { slack: model.dictionary().shape().width().div_ceil(AGREEMENT), pending: Vec::new() }
    }

    /// Takes the next stretch, and gives the events that are now certain. One that only one stretch has seen
    /// counts if it lies in that.
    pub fn join(
        &mut self,
        Stretch { columns: Range { start, end }, mut events }: Stretch,
    ) -> Vec<Event> {
        let mut joined = std::mem::take(&mut self.pending);
        joined.retain(|earlier| {
            let near = (0..events.len())
                .filter(|&at| events[at].column.abs_diff(earlier.column) <= self.slack);
            let twin = near.min_by_key(|&at| {
                (events[at].pattern != earlier.pattern, events[at].column.abs_diff(earlier.column))
            });
            twin.map(|at| events.remove(at)).is_some() || earlier.column < start
        });
        joined.extend(
            events.into_iter().filter(|own| (start..end + self.slack).contains(&own.column)),
        );
        joined.sort_by_key(|own| (own.row, own.column));
        // A picture is one stretch, whose rows keep their order.
        let certain = joined
            .iter()
            .rposition(|own| own.column + 2 * self.slack < end)
            .map_or(0, |last| last + 1);
        self.pending = joined.split_off(certain);
        joined
    }

    /// The events that are left after the last stretch.
    pub fn finish(self) -> Vec<Event> {
        self.pending
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_event_at_a_seam_is_listed_once_wherever_each_side_puts_it() {
        let event = |column| Event { pattern: 0, row: 0, column, amplitude: 1.0, fit: 1.0 };
        for (first, second) in
            (90..110).flat_map(|at| [at - 1, at, at + 1].map(|other| (at, other)))
        {
            let mut seams = Seams { slack: 2, pending: Vec::new() };
            let seen = |at| [60, at, 140].map(event).to_vec();
            let mut events = seams.join(Stretch { columns: 0..100, events: seen(first) });
            events.extend(seams.join(Stretch { columns: 100..200, events: seen(second) }));
            events.extend(seams.finish());
            assert!(events == seen(first) || events == seen(second), "{first} {second}");
        }
    }
}

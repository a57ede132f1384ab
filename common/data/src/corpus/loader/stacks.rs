//! The last few stacks that had to be read whole, kept for their other images.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::OnceCell;

use crate::corpus::LoadError;
use crate::formats::Stack;
use crate::store::Extent;

const MAX_STACKS: usize = 1024;

pub(super) struct Held {
    pub stack: Stack,
    /// Of the object that it came from.
    pub size: u64,
}

type Slot = Arc<OnceCell<Arc<Held>>>;
type Place = (String, Option<Extent>);

pub(super) struct Stacks {
    /// The one last used comes first.
    slots: Mutex<VecDeque<(Place, Slot)>>,
    memory: u64,
}

impl Stacks {
    /// Keeps stacks that fit in `memory` together, and one in any case.
    pub fn new(memory: u64) -> Self {
        Self { slots: Mutex::default(), memory }
    }

    /// Callers that ask for one stack at the same time share one `load`.
    pub async fn get<F: Future<Output = Result<Held, LoadError>>>(
        &self,
        (file, extent): (&str, Option<Extent>),
        load: impl FnOnce() -> F,
    ) -> Result<Arc<Held>, LoadError> {
        let slot = self.slot((file.into(), extent));
        let held = slot.get_or_try_init(|| async { load().await.map(Arc::new) }).await.cloned();
        let mut total = 0;
        self.slots().retain(|(_, slot)| {
            let (before, bytes) = (total, slot.get().map_or(0, |held| held.stack.bytes));
            total += bytes;
            before == 0 || bytes == 0 || total <= self.memory
        });
        held
    }

    fn slot(&self, place: Place) -> Slot {
        let mut slots = self.slots();
        let known = slots.iter().position(|(own, _)| *own == place);
        let slot =
            known.and_then(|index| slots.remove(index)).map(|(_, slot)| slot).unwrap_or_default();
        slots.push_front((place, slot.clone()));
        slots.truncate(MAX_STACKS);
        slot
    }

    fn slots(&self) -> MutexGuard<'_, VecDeque<(Place, Slot)>> {
        self.slots.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

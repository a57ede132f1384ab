//! What archives hold, kept in a folder that several processes share.
//!
//! A tar must be read through to be indexed, so only one process should do that. It takes a lease by a
//! create-only write, renews it while it works, and leaves the members behind. Others wait for those,
//! or take the next lease once that one stands still. All of this only saves reading: whatever goes
//! wrong with it, a process can still walk the archive itself.

use std::hash::{BuildHasher, RandomState};
use std::pin::pin;
use std::time::{Duration, Instant};

use flate2::Compression;
use flate2::read::{GzDecoder, GzEncoder};
use futures::future::{self, Either};

use crate::archive::Member;
use crate::{LoadError, Store, StoreError};

/// GCS takes one write a second to a name.
const RENEW_EVERY: Duration = Duration::from_secs(2);
const LEASE_LASTS: Duration = Duration::from_secs(10);
const LOOK_EVERY: Duration = Duration::from_millis(500);

pub(super) struct SharedIndex(pub Store);

/// One version of one archive, as one release reads it.
struct Entry<'a> {
    folder: &'a Store,
    identity: String,
    key: String,
}

enum Turn {
    Found(Vec<Member>),
    /// This process walks the archive, under the lease with this key.
    Own(String),
}

impl SharedIndex {
    /// The members of the archive with this `identity`, which `walk` finds unless another process has.
    pub async fn members(
        &self,
        identity: String,
        walk: impl Future<Output = Result<Vec<Member>, LoadError>>,
    ) -> Result<Vec<Member>, LoadError> {
        let identity = format!("{identity} {}", env!("CARGO_PKG_VERSION"));
        let key = format!("{:08x}", crc32fast::hash(identity.as_bytes()));
        let entry = Entry { folder: &self.0, identity, key };
        let lease = match entry.wait_for_turn().await {
            Ok(Turn::Found(members)) => return Ok(members),
            Ok(Turn::Own(lease)) => lease,
            Err(error @ StoreError::Outage(..)) => return Err(error.into()),
            // Without a lease, later processes can still be spared the walk.
            Err(_) => return entry.share(walk.await).await,
        };
        let found = match future::select(pin!(walk), pin!(entry.renew(&lease))).await {
            Either::Left((found, _)) => found,
            Either::Right((never, _)) => match never {},
        };
        let found = entry.share(found).await;
        drop(self.0.without_waiting().delete(&lease).await);
        found
    }
}

impl Entry<'_> {
    async fn wait_for_turn(&self) -> Result<Turn, StoreError> {
        let mut leases = (0..).map(|number: u64| format!("{}.{number}.lease", self.key));
        loop {
            let lease = leases.next().expect("there is no end to them");
            if let Some(members) = self.read().await? {
                return Ok(Turn::Found(members));
            }
            match self.folder.create(&lease, token().into()).await {
                Err(StoreError::Exists(_)) => self.watch(&lease).await?,
                result => {
                    result?;
                    // Its last holder may have finished in between.
                    let Some(members) = self.read().await? else { return Ok(Turn::Own(lease)) };
                    drop(self.folder.without_waiting().delete(&lease).await);
                    return Ok(Turn::Found(members));
                }
            }
        }
    }

    /// Returns once the `lease` is gone or stands still.
    async fn watch(&self, lease: &str) -> Result<(), StoreError> {
        let (mut last, mut changed) = (None, Instant::now());
        while changed.elapsed() < LEASE_LASTS {
            tokio::time::sleep(LOOK_EVERY).await;
            match self.folder.read(lease).await? {
                None => break,
                same if same == last => {}
                other => (last, changed) = (other, Instant::now()),
            }
        }
        Ok(())
    }

    async fn renew(&self, lease: &str) -> std::convert::Infallible {
        let folder = self.folder.without_waiting();
        loop {
            tokio::time::sleep(RENEW_EVERY).await;
            drop(folder.put(lease, token().into()).await);
        }
    }

    /// A file that is damaged, or is another archive's, counts as none.
    async fn read(&self) -> Result<Option<Vec<Member>>, StoreError> {
        let Some(file) = self.folder.read(&self.file()).await? else { return Ok(None) };
        let stored = serde_json::from_reader(std::io::BufReader::new(GzDecoder::new(&file[..])));
        let is_own = |(identity, _): &(String, _)| *identity == self.identity;
        Ok(stored.ok().filter(is_own).map(|(_, members)| members))
    }

    async fn share(&self, found: Result<Vec<Member>, LoadError>) -> Result<Vec<Member>, LoadError> {
        let members = found?;
        drop(self.write(&members).await);
        Ok(members)
    }

    async fn write(&self, members: &[Member]) -> Result<(), StoreError> {
        let text = serde_json::to_vec(&(&self.identity, members)).expect("it is plain data");
        let mut file = Vec::new();
        std::io::copy(&mut GzEncoder::new(&text[..], Compression::fast()), &mut file)
            .expect("memory does not fail");
        self.folder.put(&self.file(), file.into()).await
    }

    fn file(&self) -> String {
        format!("{}.json.gz", self.key)
    }
}

/// Differs from call to call, and from process to process.
fn token() -> String {
    RandomState::new().hash_one(0).to_string()
}

//! A stable counting sort.

/// Items in groups, each in the order in which they came.
pub(crate) struct Buckets<T> {
    items: Vec<T>,
    ends: Vec<usize>,
}

impl<T: Copy + Default> Buckets<T> {
    /// `items` hands each item with its bucket to its argument. It is called twice.
    pub fn new(count: usize, items: impl Fn(&mut dyn FnMut(usize, T))) -> Self {
        let (mut ends, mut total) = (vec![0; count], 0);
        items(&mut |bucket, _| ends[bucket] += 1);
        // Each end starts where its bucket does, and moves on as that fills.
        ends.iter_mut().for_each(|end| total += std::mem::replace(end, total));
        let mut sorted = vec![T::default(); total];
        items(&mut |bucket, item| {
            sorted[ends[bucket]] = item;
            ends[bucket] += 1;
        });
        Self { items: sorted, ends }
    }

    pub fn get(&self, bucket: usize) -> &[T] {
        &self.items[bucket.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[bucket]]
    }
}

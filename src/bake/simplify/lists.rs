//! Many short, changing lists in one allocation.

/// A list for each key, in one pool. A list that grows is copied to the pool's end, and the gaps
/// that this leaves are closed from time to time.
pub(super) struct PooledLists<T> {
    /// By key: the start and the length of its list in `pool`.
    spans: Vec<(u32, u32)>,
    pool: Vec<T>,
    /// The sum of the lists' lengths.
    entry_count: usize,
    /// The pool is compacted when it is longer than this.
    max_pool_len: usize,
}

impl<T: Copy + Default> PooledLists<T> {
    /// `entries` are pairs of a key and an entry for its list.
    pub fn new(keys: usize, entries: impl Iterator<Item = (usize, T)> + Clone) -> Self {
        let mut spans = vec![(0u32, 0u32); keys];
        // `for_each` is quicker than `for` on the flattened iterators that callers pass.
        entries.clone().for_each(|(key, _)| spans[key].1 += 1);
        let mut entry_count = 0;
        for (start, length) in &mut spans {
            *start = entry_count;
            entry_count += *length;
            *length = 0;
        }
        let mut pool = vec![T::default(); entry_count as usize];
        entries.for_each(|(key, entry)| {
            let (start, length) = &mut spans[key];
            pool[(*start + *length) as usize] = entry;
            *length += 1;
        });
        let mut lists = Self {
            spans,
            entry_count: pool.len(),
            max_pool_len: 0,
            pool,
        };
        lists.reserve_slack();
        lists
    }

    pub fn get(&self, key: usize) -> &[T] {
        let (start, length) = self.spans[key];
        &self.pool[start as usize..][..length as usize]
    }

    pub fn clear(&mut self, key: usize) {
        let (_, length) = std::mem::take(&mut self.spans[key]);
        self.entry_count -= length as usize;
    }

    pub fn extend(&mut self, key: usize, entries: &[T]) {
        if self.pool.len() > self.max_pool_len {
            self.compact();
        }
        let (start, length) = self.spans[key];
        let (mut start, length) = (start as usize, length as usize);
        if start + length != self.pool.len() {
            if length > 0 {
                self.pool.extend_from_within(start..start + length);
            }
            start = self.pool.len() - length;
        }
        self.pool.extend_from_slice(entries);
        self.spans[key] = (start as u32, (self.pool.len() - start) as u32);
        self.entry_count += self.pool.len() - start - length;
    }

    /// Moves the list of `from` to the end of the list of `into`.
    pub fn append(&mut self, from: usize, into: usize) {
        debug_assert_ne!(from, into);
        // Extending by nothing brings the list to the pool's end.
        self.extend(into, &[]);
        let (start, length) = std::mem::take(&mut self.spans[from]);
        self.pool
            .extend_from_within(start as usize..(start + length) as usize);
        self.spans[into].1 += length;
    }

    /// Removes one occurrence, if there is one. The list's last entry takes its place.
    pub fn remove(&mut self, key: usize, entry: T)
    where
        T: PartialEq,
    {
        let (start, length) = &mut self.spans[key];
        let list = &mut self.pool[*start as usize..][..*length as usize];
        if let Some(index) = list.iter().position(|other| *other == entry) {
            list[index] = list[list.len() - 1];
            *length -= 1;
            self.entry_count -= 1;
        }
    }

    fn compact(&mut self) {
        let mut packed = Vec::with_capacity(self.entry_count);
        for (start, length) in &mut self.spans {
            let list = &self.pool[*start as usize..][..*length as usize];
            *start = packed.len() as u32;
            if !list.is_empty() {
                packed.extend_from_slice(list);
            }
        }
        debug_assert_eq!(packed.len(), self.entry_count);
        self.pool.clear();
        self.pool.extend_from_slice(&packed);
        self.reserve_slack();
    }

    /// Leaves enough slack that compacting takes amortized constant time for each entry written, and
    /// that the pool is seldom reallocated.
    fn reserve_slack(&mut self) {
        self.max_pool_len = 2 * self.entry_count + self.spans.len() / 8;
        self.pool
            .reserve_exact(self.max_pool_len + self.max_pool_len / 16 - self.entry_count);
    }
}

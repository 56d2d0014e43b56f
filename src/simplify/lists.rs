//! Many short lists that change, with no allocation for each.

/// A list for each key, in one pool. A list that grows is written anew at the pool's end.
pub(super) struct Lists<T> {
    spans: Vec<(u32, u32)>,
    pool: Vec<T>,
    held: usize,
}

impl<T: Copy + Default> Lists<T> {
    pub fn new(keys: usize, entries: impl Iterator<Item = (usize, T)> + Clone) -> Self {
        let mut spans = vec![(0u32, 0u32); keys];
        entries.clone().for_each(|(key, _)| spans[key].1 += 1);
        let mut held = 0;
        for (start, length) in &mut spans {
            *start = held;
            held += std::mem::take(length);
        }
        let mut pool = vec![T::default(); held as usize];
        entries.for_each(|(key, entry)| {
            let (start, length) = &mut spans[key];
            pool[(*start + *length) as usize] = entry;
            *length += 1;
        });
        Self {
            spans,
            held: pool.len(),
            pool,
        }
    }

    pub fn get(&self, key: usize) -> &[T] {
        let (start, length) = self.spans[key];
        &self.pool[start as usize..][..length as usize]
    }

    pub fn clear(&mut self, key: usize) {
        self.held -= std::mem::take(&mut self.spans[key].1) as usize;
    }

    pub fn extend(&mut self, key: usize, entries: impl IntoIterator<Item = T>) {
        if self.pool.len() > 2 * self.held + self.spans.len() {
            self.compact();
        }
        let (start, length) = self.spans[key];
        let (mut start, length) = (start as usize, length as usize);
        if start + length != self.pool.len() {
            self.pool.extend_from_within(start..start + length);
            start = self.pool.len() - length;
        }
        self.pool.extend(entries);
        self.spans[key] = (start as u32, (self.pool.len() - start) as u32);
        self.held += self.pool.len() - start - length;
    }

    /// Moves the list of `from` to the end of the list of `into`.
    pub fn append(&mut self, from: usize, into: usize) {
        self.extend(into, []);
        let (start, length) = std::mem::take(&mut self.spans[from]);
        self.pool
            .extend_from_within(start as usize..(start + length) as usize);
        self.spans[into].1 += length;
    }

    pub fn remove(&mut self, key: usize, entry: T)
    where
        T: PartialEq,
    {
        let (start, length) = &mut self.spans[key];
        let list = &mut self.pool[*start as usize..][..*length as usize];
        if let Some(place) = list.iter().position(|other| *other == entry) {
            list[place] = list[list.len() - 1];
            *length -= 1;
            self.held -= 1;
        }
    }

    fn compact(&mut self) {
        let mut pool = Vec::with_capacity(2 * self.held + self.spans.len());
        for (start, length) in &mut self.spans {
            let list = &self.pool[*start as usize..][..*length as usize];
            *start = pool.len() as u32;
            pool.extend_from_slice(list);
        }
        self.pool = pool;
    }
}

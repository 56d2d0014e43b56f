//! Many short lists that change, with no allocation for each.

/// A list for each key, in one pool. A list that grows is written anew at the pool's end.
pub(super) struct Lists<T> {
    spans: Vec<(u32, u32)>,
    pool: Vec<T>,
    held: usize,
    /// The pool is compacted when it is longer than this.
    room: usize,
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
        let mut lists = Self {
            spans,
            held: pool.len(),
            room: 0,
            pool,
        };
        lists.make_room();
        lists
    }

    pub fn get(&self, key: usize) -> &[T] {
        let (start, length) = self.spans[key];
        &self.pool[start as usize..][..length as usize]
    }

    pub fn clear(&mut self, key: usize) {
        self.held -= std::mem::take(&mut self.spans[key]).1 as usize;
    }

    pub fn extend(&mut self, key: usize, entries: &[T]) {
        if self.pool.len() > self.room {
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
        self.held += self.pool.len() - start - length;
    }

    /// Moves the list of `from` to the end of the list of `into`.
    pub fn append(&mut self, from: usize, into: usize) {
        self.extend(into, &[]);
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
        let mut packed = Vec::with_capacity(self.held);
        for (start, length) in &mut self.spans {
            let list = &self.pool[*start as usize..][..*length as usize];
            *start = packed.len() as u32;
            if !list.is_empty() {
                packed.extend_from_slice(list);
            }
        }
        self.pool.clear();
        self.pool.extend_from_slice(&packed);
        self.make_room();
    }

    /// Enough that compacting costs a constant for each entry written, and that the pool seldom moves.
    fn make_room(&mut self) {
        self.room = 2 * self.held + self.spans.len() / 8;
        self.pool
            .reserve_exact(self.room + self.room / 16 - self.held);
    }
}

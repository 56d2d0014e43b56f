//! A stable counting sort.

/// Sorts items into numbered groups, keeping their order. `place` gets each item with its new
/// index. Returns where each group starts, and then where the last one ends.
pub(crate) fn group<T>(
    groups: usize,
    items: impl Iterator<Item = (u32, T)> + Clone,
    mut place: impl FnMut(usize, T),
) -> Vec<u32> {
    let mut starts = vec![0u32; groups + 2];
    items
        .clone()
        .for_each(|(group, _)| starts[group as usize + 2] += 1);
    for group in 2..starts.len() {
        starts[group] += starts[group - 1];
    }
    items.for_each(|(group, item)| {
        let next = &mut starts[group as usize + 1];
        place(*next as usize, item);
        *next += 1;
    });
    starts.pop();
    starts
}

//! The codec of cluster hierarchies: one block that lists them all, and a block of geometry for each group.
//!
//! A group's block depends on no other, so a file can be read by parts.

mod directory;
mod geometry;
mod store;

pub(super) use directory::{StoredHierarchy, read_directory, write_directory};
pub(crate) use geometry::{PackedNormal, encode_group};
pub(crate) use store::{ClusterReadError, ClusterStore, ReadRange};

#[cfg(test)]
mod tests {
    use super::{geometry::decode_group, read_directory};
    use crate::{
        geometry::tests::Random,
        pmesh::container::{
            Block, BlockCursor, CLUSTERS_BLOCK, CLUSTERS_SECTIONS, DIRECTORY_BLOCK,
        },
        progressive::{BakedMesh, ClusterCut, CutTarget},
    };

    /// With one bit of one section flipped.
    fn forge(block: &Block, sections: usize, random: &mut Random) -> Block<'static> {
        let mut below = |limit: usize| (random.vector().x.abs() * 1e6) as usize % limit.max(1);
        let unpacked = block.unpack(sections).unwrap().into_iter();
        let mut unpacked = Vec::from_iter(unpacked.map(|it| it.into_owned()));
        let section = &mut unpacked[below(sections)];
        let place = below(section.len());
        if let Some(byte) = section.get_mut(place) {
            *byte ^= 1 << below(8);
        }
        Block::pack(block.kind, &unpacked)
    }

    #[test]
    fn a_forged_block_gives_an_error_or_valid_clusters() {
        let file = include_bytes!("../../../tests/stored/clusters-1.pmesh");
        let baked = BakedMesh::from_bytes(file).unwrap();
        let layouts = &baked.finest.layouts;
        let mut cursor = BlockCursor::open(file).unwrap();
        let blocks = Vec::from_iter(std::iter::from_fn(|| cursor.next(file).unwrap()));
        let of_kind = |kind| Vec::from_iter(blocks.iter().filter(|it| it.kind == kind));
        let (directory, groups) = (of_kind(DIRECTORY_BLOCK)[0], of_kind(CLUSTERS_BLOCK));
        let counts = |mesh| (mesh == 0).then_some([baked.levels.len(), layouts.len()]);
        let (mut random, mut refused, mut read) = (Random(9), 0, 0);
        for round in 0..1200 {
            let index = round / 2 % groups.len();
            let forged = [
                forge(directory, 2, &mut random),
                forge(groups[index], CLUSTERS_SECTIONS, &mut random),
            ];
            let (directory, block) = match round % 2 {
                0 => (&forged[0], groups[index]),
                _ => (directory, &forged[1]),
            };
            let clusters = read_directory(directory, counts).and_then(|stored| {
                let hierarchy = &stored[0].hierarchy;
                let target =
                    CutTarget::new(hierarchy, 0.02, |it| hierarchy.groups[it].errors.selection);
                assert!(
                    ClusterCut::at(hierarchy, true, &target)
                        .drawn(hierarchy)
                        .count()
                        > 0
                );
                decode_group(block, &hierarchy.groups[index], layouts)
            });
            refused += usize::from(clusters.is_err());
            for part in clusters.into_iter().flatten().flatten() {
                assert_eq!(part.blended(0.5).validate(), Ok(()));
                read += 1;
            }
        }
        assert!(refused > 50 && read > 50, "{refused} {read}");
    }
}

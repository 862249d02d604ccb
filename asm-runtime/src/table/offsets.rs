//! What dense and finite tables have in common.

/// The items of `Table` for a type whose locations are offsets into its field `cells`.
macro_rules! cells_by_offset {
    ($V:ty) => {
        type Spot = usize;
        type Value = $V;
        type OwnedKey = usize;
        type Marks = alloc::vec::Vec<bool>;

        #[inline(always)]
        fn spot(&self, offset: &usize) -> usize {
            *offset
        }

        fn cell_count(&self) -> usize {
            self.cells.len()
        }

        #[inline(always)]
        fn open(&mut self, offset: &usize) -> &mut $V {
            &mut self.cells[*offset]
        }

        #[inline(always)]
        fn owned_key(&self, offset: usize) -> usize {
            offset
        }

        #[inline(always)]
        fn key<'a>(&'a self, offset: &'a usize) -> &'a usize {
            offset
        }

        #[inline(always)]
        fn change(&mut self, offset: usize, change: impl FnOnce(&mut $V) -> bool) -> bool {
            change(&mut self.cells[offset])
        }

        #[inline(always)]
        fn read(&self, offset: &usize) -> &$V {
            &self.cells[*offset]
        }

        #[inline(always)]
        fn hash_of(offset: &usize) -> u64 {
            core::hash::BuildHasher::hash_one(&rustc_hash::FxBuildHasher, offset)
        }

        #[inline(always)]
        fn rank(offset: &usize) -> usize {
            *offset
        }

        #[inline(always)]
        fn is_new(_: &usize) -> bool {
            false
        }
    };
}

pub(super) use cells_by_offset;

//! A set of cells that can be copied without allocating.

/// Cells count from 0 here.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct CellSet([u32; CellSet::CAPACITY / 32]);

impl CellSet {
    /// Also the most cells that a pack may have.
    pub const CAPACITY: usize = 224;
    pub const EMPTY: Self = Self([0; Self::CAPACITY / 32]);

    pub fn union(self, other: Self) -> Self {
        Self(std::array::from_fn(|word| self.0[word] | other.0[word]))
    }

    pub fn contains(&self, cell: usize) -> bool {
        self.0.get(cell / 32).is_some_and(|word| word >> (cell % 32) & 1 == 1)
    }
}

impl FromIterator<usize> for CellSet {
    fn from_iter<I: IntoIterator<Item = usize>>(cells: I) -> Self {
        let mut set = Self::EMPTY;
        for cell in cells {
            if let Some(word) = set.0.get_mut(cell / 32) {
                *word |= 1 << (cell % 32);
            }
        }
        set
    }
}

//! The paper's two filters.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Averages,
    Windows,
}

impl Kind {
    pub(super) const BOTH: [Self; 2] = [Self::Averages, Self::Windows];

    pub(super) fn name(self) -> &'static str {
        ["KF1", "KF2"][self as usize]
    }
}

//! The parts of the scene model in a work store.

use serde::{Deserialize, Serialize};

use super::{WorkStore, seal};
use crate::cube::Result;
use crate::job::spec::ModelFile;
use crate::solver::{Device, Part, Parts, SavedPart};

/// One part of the scene model.
#[derive(Serialize, Deserialize)]
pub struct StoredPart {
    pub bytes: Vec<u8>,
    pub seconds: f64,
    pub device: String,
}

impl WorkStore {
    pub fn part(&self, part: Part) -> Result<Option<StoredPart>> {
        self.get(&part_key(part))
    }

    /// The first to commit a part wins, because on GPUs two attempts may differ.
    pub fn commit_part(&self, part: Part, stored: &StoredPart) -> Result<()> {
        self.store.put_new(&self.key(&part_key(part)), &seal::seal(stored)?).map(drop)
    }

    /// It may yet be damaged.
    pub fn has_part(&self, part: Part) -> Result<bool> {
        Ok(self.store.size_of(&self.key(&part_key(part)))?.is_some())
    }

    pub fn remove_part(&self, part: Part) -> Result<()> {
        self.store.delete(&self.key(&part_key(part)))
    }

    /// The parts of some rounds, and for each the seconds and the device that it took.
    pub fn parts(&self, rounds: &[Vec<Part>]) -> Result<(Parts, Vec<(f64, String)>)> {
        let mut parts = Parts::default();
        let mut provenance = Vec::new();
        for &part in rounds.iter().flatten() {
            let lacking = || self.lacks(format!("the model's {}", part.name()));
            let stored = self.part(part)?.ok_or_else(lacking)?;
            provenance.push((stored.seconds, stored.device));
            parts.0.push((part, stored.bytes));
        }
        Ok((parts, provenance))
    }

    /// A part that is absent, damaged or in another layout is to be learned again, and so is every
    /// part built on it. Those are removed.
    pub fn parts_left(&self, rounds: &[Vec<Part>]) -> Result<Vec<Vec<Part>>> {
        let mut left: Vec<Vec<Part>> = Vec::new();
        for round in rounds {
            let mut parts = Vec::new();
            for &part in round {
                let decodes = |stored: StoredPart| Parts::is_current(&stored.bytes);
                if !left.is_empty() || !self.part(part)?.is_some_and(decodes) {
                    self.remove_part(part)?;
                    parts.push(part);
                }
            }
            left.extend(Some(parts).filter(|parts| !parts.is_empty()));
        }
        Ok(left)
    }

    /// Takes those of the parts that are `left` from a saved model. One that the file lacks, as a
    /// file of an earlier release may, stays to be learned from the line.
    pub fn take_saved(
        &self,
        file: &ModelFile,
        denoise: bool,
        left: &mut Vec<Vec<Part>>,
    ) -> Result<()> {
        for (part, bytes) in SavedPart::for_job(&file.parts, denoise)?.0 {
            if left.iter().any(|round| round.contains(&part)) {
                let device = Device::Cpu.to_string();
                self.commit_part(part, &StoredPart { bytes, seconds: 0.0, device })?;
                left.iter_mut().for_each(|round| round.retain(|&other| other != part));
            }
        }
        left.retain(|round| !round.is_empty());
        Ok(())
    }
}

fn part_key(part: Part) -> String {
    format!("state/model/{}", part.name())
}

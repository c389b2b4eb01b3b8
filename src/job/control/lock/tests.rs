use super::*;

const BRIEF: Duration = Duration::from_millis(1500);

struct Place(tempfile::TempDir);

impl Place {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn file(&self) -> PathBuf {
        self.0.path().join("out.lock")
    }

    fn acquire(&self, owner: Owner, silence: Duration) -> Result<Lock> {
        let (file, subject) = (Location::Local(self.file()), "out".parse().unwrap());
        Lock::acquire_as(owner, silence, &file, &subject, &AtomicBool::new(false))
    }

    fn plant(&self, bytes: &[u8]) {
        std::fs::write(self.file(), bytes).unwrap();
    }
}

fn elsewhere() -> Owner {
    Owner { host: "node7".into(), process_table: Some("other".into()), ..Owner::this_process() }
}

#[test]
fn a_living_owner_is_named_here_or_elsewhere_and_leaves_nothing_behind() {
    for owner in [Owner::this_process(), elsewhere()] {
        let (place, name) = (Place::new(), format!("process {} on {}", owner.pid, owner.host));
        let held = place.acquire(owner, BRIEF).unwrap();
        let refusal = place.acquire(Owner::this_process(), SILENCE).err().unwrap();
        assert!(refusal.kind() == ErrorKind::Refused && refusal.to_string().contains(&name));
        drop(held);
        assert_eq!(std::fs::read_dir(&place.0).unwrap().count(), 0);
    }
}

#[test]
fn one_of_many_takes_over_from_a_dead_owner_without_waiting() {
    for _ in 0..10 {
        let place = Place::new();
        // Its number now belongs to another process: this one.
        place.plant(&Owner { started: Some("0".into()), ..Owner::this_process() }.bytes());
        let outcomes = thread::scope(|scope| {
            let rival = || place.acquire(Owner::this_process(), Duration::from_secs(3600));
            [(); 6].map(|()| scope.spawn(rival)).map(|rival| rival.join().unwrap())
        });
        assert_eq!(outcomes.iter().flatten().count(), 1);
    }
}

#[test]
fn a_silent_owner_elsewhere_and_a_torn_lock_are_taken_over() {
    for left in [elsewhere().bytes(), Vec::new()] {
        let place = Place::new();
        place.plant(&left);
        let _held = place.acquire(Owner::this_process(), BRIEF / 10).unwrap();
        assert_ne!(std::fs::read(place.file()).unwrap(), left);
    }
}

#[test]
fn an_owner_that_was_taken_for_dead_notices_and_spares_its_successor() {
    let (place, successor) = (Place::new(), elsewhere().bytes());
    let held = place.acquire(Owner::this_process(), BRIEF).unwrap();
    while held.check().is_ok() {
        place.plant(&successor);
        thread::sleep(BRIEF / 20);
    }
    drop(held);
    assert_eq!(std::fs::read(place.file()).unwrap(), successor);
}

//! The state file: what is written is read back, and what is damaged is refused.

use tempfile::TempDir;

use super::*;
use crate::telemetry::Metrics;
use crate::telemetry::metrics::STATE_FILE_ERRORS;

/// Files of these versions are in use, so they must stay readable as they are.
const VERSION_1: &[u8] = include_bytes!("version-1.bin");
const VERSION_2: &[u8] = include_bytes!("version-2.bin");
const IDENTITY: Identity = Identity {
    boot: 0x0123456789abcdef0123456789abcdef,
    namespace: 4026531840,
    router_id: std::net::Ipv4Addr::new(192, 0, 2, 1),
    table: 646,
};

fn label(value: u32) -> Label {
    Label::generic(value).unwrap()
}

fn bind(value: u32, fec: &str) -> Operation {
    Operation::Bind(label(value), fec.parse().unwrap())
}

fn free(value: u32) -> Operation {
    let label = label(value);
    Operation::Free(LocalLabel { space: 0, label })
}

fn bindings(pairs: &[(u32, &str)]) -> Result<Bindings, FileError> {
    let binding = |&(value, fec): &(u32, &str)| (label(value), Binding::Fec(fec.parse().unwrap()));
    Ok(pairs.iter().map(binding).collect())
}

fn at(path: &Path) -> StateDir {
    let (path, identity) = (path.into(), IDENTITY);
    StateDir { path, identity }
}

fn begin(directory: &TempDir, errors: Counter) -> StateFile {
    let mut state = at(directory.path()).lock(errors).unwrap();
    state.begin(&Bindings::new());
    state
}

#[test]
fn version_1_is_read_and_written_as_its_sample() {
    let expected = bindings(&[(16, "198.51.100.0/24"), (1048574, "2001:db8::/32")]);
    assert_eq!(format::read(VERSION_1, IDENTITY), expected);

    let directory = TempDir::new().unwrap();
    let mut state = begin(&directory, Counter::noop());
    state.record(&[bind(16, "198.51.100.0/24"), bind(17, "192.0.2.7/32")]);
    state.record(&[free(99), bind(1048574, "2001:db8::/32"), free(17)]);
    assert_eq!(fs::read(directory.path().join(FILE)).unwrap(), VERSION_1);
}

#[test]
fn the_first_pseudowire_turns_version_1_into_version_2_with_every_binding() {
    let directory = TempDir::new().unwrap();
    fs::write(directory.path().join(FILE), VERSION_1).unwrap();
    let mut state = at(directory.path()).lock(Counter::noop()).unwrap();
    let mut expected = state.directory.read().unwrap();
    assert_eq!(expected.len(), 2);
    state.begin(&expected);

    let peer = Ipv4Addr::new(192, 0, 2, 3);
    let pseudowire = |id, remote, control_word| {
        let key = crate::wire::PwKey { peer, id };
        Binding::Pseudowire {
            key,
            remote,
            control_word,
        }
    };
    for (value, binding) in [
        (20, pseudowire(100, None, true)),
        (21, Binding::Tunnel(peer)),
        (20, pseudowire(100, Some(label(1_000_000)), true)),
        (22, pseudowire(u32::MAX, None, false)),
    ] {
        state.bind(label(value), binding);
        expected.insert(label(value), binding);
        assert_eq!(state.directory.read().as_ref(), Ok(&expected));
    }
    assert_eq!(fs::read(directory.path().join(FILE)).unwrap(), VERSION_2);
    assert_eq!(state.directory.history().bound.len(), 5);

    state.record(&[free(20), free(21), free(22)]);
    assert_eq!(state.directory.read(), format::read(VERSION_1, IDENTITY));
}

#[test]
fn a_file_that_is_cut_or_changed_anywhere_is_unfit() {
    let places = |sample: &'static [u8]| (0..sample.len()).map(move |key| (sample, key));
    for (sample, key) in [VERSION_1, VERSION_2].into_iter().flat_map(places) {
        let cut = format::read(&sample[..key], IDENTITY);
        assert_eq!(cut, Err(FileError::Damaged), "cut at {key}");
        for bits in 1..=u8::MAX {
            let mut file = sample.to_vec();
            file[key] ^= bits;
            let read = format::read(&file, IDENTITY);
            assert!(matches!(
                read,
                Err(FileError::Damaged | FileError::Version(_))
            ));
        }
    }
}

#[test]
fn a_newer_file_or_another_s_says_so() {
    let mut newer = VERSION_1.to_vec();
    newer[11] = 3;
    assert_eq!(format::read(&newer, IDENTITY), Err(FileError::Version(3)));
    let read_with = |change: fn(&mut Identity)| {
        let mut ours = IDENTITY;
        change(&mut ours);
        format::read(VERSION_1, ours).unwrap_err()
    };
    assert_eq!(read_with(|it| it.boot += 1), FileError::Rebooted);
    assert_eq!(read_with(|it| it.namespace += 1), FileError::OtherNamespace);
    let other_id = read_with(|it| it.router_id = [192, 0, 2, 2].into());
    assert_eq!(other_id, FileError::OtherSetting("router-id"));
    let other_table = read_with(|it| it.table += 1);
    assert_eq!(other_table, FileError::OtherSetting("switch.table"));
}

#[test]
fn a_kill_within_an_append_leaves_the_bindings_of_before() {
    let mut file = VERSION_1.to_vec();
    let binding = Binding::Fec("2001:db8:1::/48".parse().unwrap());
    format::write_record(label(16), Some(binding), &mut file);
    for end in VERSION_1.len()..=file.len() {
        let read = format::read(&file[..end], IDENTITY);
        assert_eq!(read, format::read(VERSION_1, IDENTITY));
    }
}

#[test]
fn churn_does_not_grow_the_file() {
    let directory = TempDir::new().unwrap();
    let mut state = begin(&directory, Counter::noop());
    state.record(&[bind(16, "192.0.2.1/32")]);
    for value in 17..20_000 {
        state.record(&[bind(value, "192.0.2.2/32"), free(value)]);
    }
    state.record(&[bind(17, "192.0.2.3/32")]);
    let expected = bindings(&[(16, "192.0.2.1/32"), (17, "192.0.2.3/32")]);
    assert_eq!(state.directory.read(), expected);
    let size = fs::metadata(directory.path().join(FILE)).unwrap().len();
    assert!(size < 9 * SPARE_RECORDS as u64, "{size}");
}

#[test]
fn a_failed_write_voids_the_file_and_is_counted_once() {
    let (directory, metrics) = (TempDir::new().unwrap(), Metrics::default());
    let mut state = begin(&directory, metrics.counter(&STATE_FILE_ERRORS, []));
    state.record(&[bind(16, "192.0.2.1/32")]);
    let read_only = File::open(directory.path().join(FILE)).unwrap();
    state.journal.as_mut().unwrap().file = read_only;
    state.record(&[free(16)]);
    state.record(&[bind(16, "192.0.2.2/32")]);
    assert_eq!(state.directory.read(), Err(FileError::Missing));
    let page = metrics.render();
    assert!(page.contains("lsrd_state_file_errors_total 1\n"), "{page}");
}

#[test]
fn a_directory_has_one_user_and_a_second_changes_nothing() {
    let directory = TempDir::new().unwrap();
    let mut state = begin(&directory, Counter::noop());
    state.record(&[bind(16, "192.0.2.1/32")]);
    let refusal = |path: &Path| at(path).lock(Counter::noop()).err().unwrap();
    let in_use = refusal(directory.path());
    assert_eq!(in_use.to_string(), "another lsrd is using it");
    let under_a_file = refusal(&directory.path().join(FILE).join("below"));
    assert_eq!(under_a_file.kind(), ErrorKind::NotADirectory);
    assert_eq!(state.directory.read(), bindings(&[(16, "192.0.2.1/32")]));
}

#[test]
fn the_latest_label_is_named_when_its_records_are_gone() {
    let directory = TempDir::new().unwrap();
    let mut state = begin(&directory, Counter::noop());
    state.record(&[bind(40, "10.0.0.0/8"), free(40), bind(17, "10.0.0.0/8")]);
    state.begin(&Bindings::new());
    let History { given, bound } = state.directory.history();
    assert_eq!((given.known, bound), ([label(17)].into(), [].into()));
}

#[test]
fn a_file_that_is_unfit_still_names_its_labels() {
    let history = |file: &[u8], boot| {
        let History { given, bound } = format::history(file, Identity { boot, ..IDENTITY });
        let numbers = [given.known, bound].map(|set| Vec::from_iter(set.into_iter().map(number)));
        (numbers, given.has_unknown)
    };
    let all = || [vec![16, 17, 1048574], vec![16, 1048574]];
    assert_eq!(history(VERSION_1, IDENTITY.boot), (all(), false));
    assert_eq!(history(VERSION_1, 1), (all(), true));
    let cut = &VERSION_1[..format::HEADER + 20];
    assert_eq!(history(cut, 1), ([vec![16, 17], vec![16, 17]], true));
    assert_eq!(history(&[], 1), ([vec![], vec![]], true));
}

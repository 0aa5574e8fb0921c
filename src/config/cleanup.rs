//! The few settings that are needed to stop a daemon and to remove what it has left. They can be
//! read from a broken file, since that is a likely reason why the daemon does not run.

use std::path::{Path, PathBuf, absolute};
use std::time::Duration;

use humantime::format_duration;

use super::value::{PositiveU32, Wait};
use super::{Config, Document, Driver, Field, Result, ZebraMode};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cleanup {
    /// The socket is `None` if a broken file does not name it.
    pub socket: Option<PathBuf>,
    pub driver: Driver,
    pub table: u32,
    pub state_dir: PathBuf,
    /// The time is `None` if graceful restart is known to be off.
    pub reconnect_time: Option<Duration>,
    /// The socket is `None` if zebra is known not to be used.
    pub zebra_socket: Option<PathBuf>,
}

impl From<&Config> for Cleanup {
    fn from(config: &Config) -> Self {
        let restart = &config.graceful_restart;
        Self {
            socket: Some(config.control.socket.clone()),
            driver: config.switch.driver,
            table: config.switch.table,
            state_dir: restart.state_dir.clone(),
            reconnect_time: restart.enabled.then_some(restart.reconnect_time),
            zebra_socket: config.uses_zebra().then(|| config.zebra.socket.clone()),
        }
    }
}

impl Cleanup {
    /// Reads the keys that are valid, whatever else the file holds. Fails only if the file cannot
    /// be read at all.
    pub fn salvage(path: &Path) -> Result<Self> {
        Ok(Self::from_text(&Document::read_lossy(path)?, path))
    }

    /// A key that is missing or wrong has its default, except that graceful restart counts as on.
    pub fn from_text(text: &str, path: &Path) -> Self {
        let defaults = Config::default();
        let mut settings = Self::from(&defaults);
        settings.socket = None;
        settings.reconnect_time = Some(defaults.graceful_restart.reconnect_time);
        if let Ok(document) = Document::parse(text, path) {
            settings.take_keys(&document.root());
            return settings;
        }
        // The TOML parser gives up at the first wrong line, so each line is parsed on its own.
        let mut section = "";
        for line in text.lines() {
            if line.trim_start().starts_with('[') {
                section = line;
            } else if let Ok(document) = Document::parse(&format!("{section}\n{line}"), path) {
                settings.take_keys(&document.root());
            }
        }
        settings
    }

    fn take_keys(&mut self, root: &Field) {
        let (switch, restart) = (root.key("switch"), root.key("graceful-restart"));
        if let Ok(socket) = root.key("control").key("socket").path() {
            self.socket = Some(socket);
        }
        if let Ok(driver) = switch.key("driver").read() {
            self.driver = driver;
        }
        let table = switch.key("table");
        if let Ok(table) = table.read_with(|it| PositiveU32::deserialize(it)) {
            self.table = table;
        }
        if let Ok(directory) = restart.key("state-dir").path() {
            self.state_dir = directory;
        }
        if let Ok(time) = (restart.key("reconnect-time")).read_with(|it| Wait::deserialize(it)) {
            self.reconnect_time = self.reconnect_time.and(Some(time));
        }
        if restart.key("enabled").read() == Ok(false) {
            self.reconnect_time = None;
        }
        if let Ok(socket) = root.key("zebra").key("socket").path() {
            self.zebra_socket = self.zebra_socket.take().and(Some(socket));
        }
        if root.key("zebra").key("mode").read() == Ok(ZebraMode::Off) {
            self.zebra_socket = None;
        }
    }

    /// Returns a text that `from_text` reads back, in whichever directory it is kept.
    pub fn to_text(&self) -> String {
        let quoted = |path: &PathBuf| {
            let path = absolute(path).unwrap_or_else(|_| path.clone());
            toml::Value::from(&*path.to_string_lossy())
        };
        let enabled = self.reconnect_time.is_some();
        let mut lines = vec![
            format!("switch.table = {}", self.table),
            format!("graceful-restart.enabled = {enabled}"),
            format!("graceful-restart.state-dir = {}", quoted(&self.state_dir)),
            format!("switch.driver = {}", serde_json::json!(self.driver)),
        ];
        lines.extend((self.socket.iter()).map(|it| format!("control.socket = {}", quoted(it))));
        lines.push(match &self.zebra_socket {
            Some(socket) => format!("zebra.socket = {}", quoted(socket)),
            None => "zebra.mode = 'off'".into(),
        });
        let time = self.reconnect_time.map(format_duration);
        lines.extend(time.map(|time| format!("graceful-restart.reconnect-time = '{time}'")));
        lines.join("\n") + "\n"
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PATH: &str = "/etc/lsrd/lsrd.toml";
    const SOUND: &str = r#"router-id = "192.0.2.1"
        [control]
        socket = "it's.sock"
        [switch]
        table = 7
        [zebra]
        socket = "/run/frr/blue/zserv.api"
        [graceful-restart]
        enabled = true
        reconnect-time = "1500ms"
        state-dir = "/srv/lsrd"
    "#;

    fn of_sound(text: &str) -> Cleanup {
        Cleanup::from(&Config::parse(text, PATH).unwrap())
    }

    #[test]
    fn a_wrong_line_anywhere_hides_no_setting() {
        let lines = Vec::from_iter(SOUND.lines());
        for wrong in ["nonsense", "colour = 'red'", "a = \"open", "b = yes", "= 3"] {
            for place in 0..=lines.len() {
                let text = [&lines[..place], &[wrong], &lines[place..]]
                    .concat()
                    .join("\n");
                assert!(Config::parse(&text, PATH).is_err());
                let found = Cleanup::from_text(&text, Path::new(PATH));
                assert_eq!(found, of_sound(SOUND), "{text}");
            }
        }
    }

    #[test]
    fn a_file_that_says_nothing_may_have_had_graceful_restart() {
        let usual = of_sound("router-id = '192.0.2.1'\ngraceful-restart.enabled = true");
        let socket = None;
        let found = Cleanup::from_text("switch = 3\n\u{0}[[", Path::new(PATH));
        assert_eq!(found, Cleanup { socket, ..usual });
    }

    #[test]
    fn its_own_text_is_read_back_in_another_directory() {
        for text in [SOUND, "router-id = '192.0.2.1'\nswitch.driver = 'software'"] {
            let settings = of_sound(text);
            let found = Cleanup::from_text(&settings.to_text(), Path::new("/run/lsrd/file"));
            assert_eq!(found, settings);
        }
    }
}

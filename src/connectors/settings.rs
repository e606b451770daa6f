//! What a connector needs to check its part of the configuration: places for faults, and the files that it names.

use std::path::{Path, PathBuf};
use std::time::Duration;

use ureq::http::Uri;

use crate::fault::Fault;
use crate::time::{TimeUnit, parse_duration};

/// A text in the file, and where it stands.
pub(crate) type Setting = toml::Spanned<String>;

pub(crate) struct ConfigFile {
    pub text: String,
    /// What its paths are relative to.
    pub folder: PathBuf,
}

impl ConfigFile {
    /// Gives a fault the line and column of byte `offset`. The line itself is not quoted, as it may hold a secret.
    pub fn place(&self, fault: Fault, offset: usize) -> Fault {
        let placed = fault.in_text(&self.text, offset);
        let line = placed.line().unwrap_or(1);
        let column = placed.column().unwrap_or(1);
        placed.at(line, column)
    }

    pub fn fault<T>(&self, setting: &toml::Spanned<T>, message: impl Into<String>) -> Fault {
        self.place(Fault::new(message), setting.span().start)
    }

    pub fn path(&self, setting: &Setting) -> PathBuf {
        self.folder.join(Path::new(setting.get_ref()))
    }

    /// The bytes of the file that a setting names.
    pub fn read(&self, setting: &Setting) -> Result<Vec<u8>, Fault> {
        let path = self.path(setting);
        std::fs::read(&path).map_err(|cause| self.fault(setting, format!("{}: {cause}", path.display())))
    }

    /// The text of such a file, without the line break at its end. A fault doesn't name the file, since the setting
    /// may be the secret itself by mistake.
    pub fn secret(&self, setting: &Setting) -> Result<String, Fault> {
        let bytes = std::fs::read(self.path(setting));
        let bytes = bytes.map_err(|cause| self.fault(setting, format!("this file can't be read: {cause}")))?;
        match crate::input::decode_text(&bytes, None).unwrap_or_default().trim_end_matches(['\r', '\n']) {
            "" => Err(self.fault(setting, "this file must hold a secret, as text")),
            secret => Ok(secret.to_owned()),
        }
    }

    /// A duration of a millisecond or more, or else the `usual` one.
    pub fn timeout(&self, setting: Option<&Setting>, usual: Duration) -> Result<Duration, Fault> {
        let Some(setting) = setting else { return Ok(usual) };
        match self.duration(setting)? {
            Duration::ZERO => Err(self.fault(setting, "this must be more than 0")),
            length => Ok(length),
        }
    }

    pub fn duration(&self, setting: &Setting) -> Result<Duration, Fault> {
        let millis = parse_duration(setting.get_ref(), TimeUnit::Millis).map_err(|cause| self.fault(setting, cause))?;
        Ok(Duration::from_millis(millis as u64))
    }

    /// A URL with one of two `schemes`, of which the second has TLS.
    pub fn url(&self, setting: &Setting, schemes: [&str; 2]) -> Result<Url, Fault> {
        let [plain, secure] = schemes;
        let wrong = || self.fault(setting, format!("this must be a URL that starts with {plain}:// or {secure}://"));
        let uri: Uri = setting.get_ref().parse().map_err(|_| wrong())?;
        let (Some(scheme), Some(authority)) = (uri.scheme_str(), uri.authority()) else { return Err(wrong()) };
        let scheme = scheme.to_ascii_lowercase();
        if authority.as_str().contains('@') {
            return Err(self.fault(setting, "a URL may not hold a user or a password; secrets come from files"));
        }
        let has_bad_port = authority.port_u16().is_none() && authority.as_str() != authority.host();
        if !schemes.contains(&scheme.as_str()) || authority.host().is_empty() || has_bad_port {
            return Err(wrong());
        }
        Ok(Url { origin: format!("{scheme}://{authority}"), is_secure: scheme == secure, uri })
    }
}

pub(crate) struct Url {
    pub uri: Uri,
    /// The scheme, host and port. That is all that may be shown, since the rest often holds a token.
    pub origin: String,
    pub is_secure: bool,
}

//! The header names that the edge looks up, in their long and compact forms.

macro_rules! names {
    ($($variant:ident $text:literal $($compact:literal)?,)*) => {
        /// A header's name. Use [`super::Message::named`] for one that is not listed.
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub enum Name { $($variant,)* Other }

        impl Name {
            /// Names are case-insensitive, and a compact form is the same name (RFC 3261 7.3.3).
            pub fn of(text: &[u8]) -> Self {
                if let [letter] = text {
                    return match letter.to_ascii_lowercase() {
                        $($($compact => Self::$variant,)?)*
                        _ => Self::Other,
                    };
                }
                let mut alike = BY_LENGTH.get(text.len()).copied().unwrap_or_default();
                while let Some((name, spelling)) = ALL.get(alike.trailing_zeros() as usize) {
                    if text.iter().zip(spelling.as_bytes()).all(|(a, b)| a.eq_ignore_ascii_case(b)) {
                        return *name;
                    }
                    alike &= alike - 1;
                }
                Self::Other
            }

            pub fn as_str(self) -> &'static str {
                ALL.get(self as usize).map_or("", |(_, spelling)| spelling)
            }

            /// Its place in a set of names.
            pub(super) const fn bit(self) -> u64 {
                1 << self as u8
            }
        }

        const ALL: &[(Name, &str)] = &[$((Name::$variant, $text),)*];

        /// The set of the names of each length.
        static BY_LENGTH: [u64; 24] = {
            assert!(ALL.len() < 64);
            let mut sets = [0; 24];
            $(sets[$text.len()] |= Name::$variant.bit();)*
            sets
        };
    };
}

names! {
    Via "Via" b'v',
    From "From" b'f',
    To "To" b't',
    CallId "Call-ID" b'i',
    CSeq "CSeq",
    Contact "Contact" b'm',
    ContentLength "Content-Length" b'l',
    ContentType "Content-Type" b'c',
    MaxForwards "Max-Forwards",
    Route "Route",
    RecordRoute "Record-Route",
    Identity "Identity" b'y',
    PAssertedIdentity "P-Asserted-Identity",
    Allow "Allow",
    Accept "Accept",
    AttestationInfo "Attestation-Info",
    Authorization "Authorization",
    CallInfo "Call-Info",
    ContentDisposition "Content-Disposition",
    ContentEncoding "Content-Encoding" b'e',
    ContentId "Content-ID",
    Date "Date",
    Diversion "Diversion",
    Event "Event" b'o',
    Expires "Expires",
    FeatureCaps "Feature-Caps",
    HistoryInfo "History-Info",
    OriginationId "Origination-Id",
    PPreferredIdentity "P-Preferred-Identity",
    Priority "Priority",
    Privacy "Privacy",
    ProxyAuthenticate "Proxy-Authenticate",
    ProxyAuthorization "Proxy-Authorization",
    ProxyRequire "Proxy-Require",
    RAck "RAck",
    Reason "Reason",
    ReferTo "Refer-To" b'r',
    ReferredBy "Referred-By" b'b',
    RemotePartyId "Remote-Party-ID",
    Replaces "Replaces",
    Require "Require",
    ResourcePriority "Resource-Priority",
    RetryAfter "Retry-After",
    RSeq "RSeq",
    SessionExpires "Session-Expires" b'x',
    SubscriptionState "Subscription-State",
    Supported "Supported" b'k',
    TargetDialog "Target-Dialog",
    Timestamp "Timestamp",
    Unsupported "Unsupported",
    Warning "Warning",
    WwwAuthenticate "WWW-Authenticate",
}

// What the browser keeps: a token, whether there was work, and that work's settings. Never patients' data.

export default function ({ data, setStateValue }) {
  const secure = location.protocol === "https:" ? "; Secure" : "";
  const setCookie = (name, value, seconds) => {
    const age = seconds === null ? "" : `; Max-Age=${seconds}`;
    document.cookie = `${name}=${value}; Path=/; SameSite=Strict${secure}${age}`;
  };
  setCookie(data.name, data.token, data.days ? data.days * 86400 : null);

  if (data.isLost) {
    const note = sessionStorage.getItem(data.name);
    if (note && window.npvcoreSentFor !== data.token) setStateValue("note", note);
    window.npvcoreSentFor = data.token;
  } else if (data.note) {
    window.npvcoreSentFor = null;
    sessionStorage.setItem(data.name, data.note);
    setCookie(`${data.name}_work`, "1", null);
  } else if (!data.keepsNote) {
    sessionStorage.removeItem(data.name);
    setCookie(`${data.name}_work`, "", 0);
  }
}

const button = document.getElementById("save");
button.addEventListener("click", () => {
  const rows = Array.from(document.querySelectorAll("input[data-before]"), (box) =>
    [box.dataset.before, box.checked ? "yes" : "no", box.dataset.after].join("\t"),
  );
  const header = button.dataset.header;
  const table = new Blob([[header, ...rows, ""].join("\n")], { type: "text/tab-separated-values" });
  const link = document.createElement("a");
  link.href = URL.createObjectURL(table);
  link.download = "changes.tsv";
  link.click();
});

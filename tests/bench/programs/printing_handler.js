export default (event) => console.log(JSON.stringify(event));

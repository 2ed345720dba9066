// Serving the model goes through koffi, and touches no device.
import { serveModel } from 'gvnic/model';

const server = await serveModel('model.sock');
await server.close();
